"""Large parts of identical members, followed by the cumulants of operator strings.

It may import `common`, `bases` and the layers below.
"""
