"""The pulses that the limits allow: ramp, budget, amplitude and bandwidth.

It may import `_setup` and the layers below.
"""
