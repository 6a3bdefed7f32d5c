"""The folders of results, checkpoints and sweeps.

It may import `pulses`, `files` and the layers below.
"""
