"""What a search has done so far: its local runs, their history, and the time left.

It may import `spaces`, `_simulation` and the layers below.
"""
