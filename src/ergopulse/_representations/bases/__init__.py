"""Bases of the members' Hilbert spaces, and the battery's spectrum in them.

It may import `common` and the layers below.
"""
