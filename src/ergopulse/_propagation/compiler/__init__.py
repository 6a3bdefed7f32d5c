"""How kernels are compiled by Numba, cached on disk, vectorised, threaded and interrupted.

It may import only `_runtime`.
"""
