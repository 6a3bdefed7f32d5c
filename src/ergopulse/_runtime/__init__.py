"""What every layer needs from the process: errors, limits, memory and cores, interrupts.

It imports no other package of ergopulse.
"""
