"""The figures that a run reports, typed, with the meaning of each.

It imports no other package of ergopulse.
"""
