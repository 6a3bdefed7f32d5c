"""Solving ẋ = (A₀ + Σ ε_k(t) A_k) x for step functions ε. Nothing here knows of batteries.

It may import only `_runtime`.
"""
