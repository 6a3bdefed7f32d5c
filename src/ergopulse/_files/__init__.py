"""Any file or folder: decoding text, writing whole files or none, and locks.

It may import only `_runtime`.
"""
