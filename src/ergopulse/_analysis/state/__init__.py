"""The battery's state at any time, member by member.

It may import `_simulation` and the layers below.
"""
