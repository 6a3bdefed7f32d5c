"""The one grammar for arithmetic, formulas in time and operators. Text is parsed, never run.

It may import only `_runtime`.
"""
