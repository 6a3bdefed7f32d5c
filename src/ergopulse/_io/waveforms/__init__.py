"""The files that `export` writes for a waveform generator.

It may import `tables` and the layers below.
"""
