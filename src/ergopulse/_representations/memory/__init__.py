"""The memory of exact baths, which a representation carries beside the state of the system.

It may import `common` and the layers below.
"""
