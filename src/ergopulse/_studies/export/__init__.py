"""The export of a result as the samples of a waveform generator.

It may import `_api` and the layers below.
"""
