"""Lines and heat maps at a journal's sizes. Nothing here knows of batteries.

It may import `_files` and `_runtime`. Importing any of its modules loads Matplotlib.
"""
