"""What a run reports, typed, and the names and dimensions of its columns.

It may import `_figures` and the layers below.
"""
