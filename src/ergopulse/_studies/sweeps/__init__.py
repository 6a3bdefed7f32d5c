"""Sweeps over keys and Pareto fronts, on local processes or a Dask cluster.

It may import `_api` and the layers below.
"""
