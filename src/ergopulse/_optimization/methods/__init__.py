"""Local optimisers and the exact optimum, a file for each.

It may import `landscapes`, `constraints`, `progress` and the layers below.
"""
