"""The report on a design: its chosen values, its rivals, and its gain over the nominal device.

It may import the rest of `_analysis`, and the layers below.
"""
