"""Pulse files, and the measured step responses of filters.

It may import `waveforms`, `tables`, `files` and the layers below.
"""
