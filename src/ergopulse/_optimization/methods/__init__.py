"""Local optimisers and the exact optimum, a file for each.

It may import `landscapes`, `spaces`, `progress` and the layers below.
"""
