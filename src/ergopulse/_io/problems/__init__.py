"""Problem files, and the examples among them.

It may import `pulses`, `files` and the layers below.
"""
