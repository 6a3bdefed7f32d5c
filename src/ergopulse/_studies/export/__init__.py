"""From a result to the samples of a waveform generator.

It may import `_api` and the layers below.
"""
