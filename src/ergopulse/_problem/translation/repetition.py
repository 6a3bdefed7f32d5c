"""A setup whose pulse is repeated, and the keys that do not go with that."""

import math
from dataclasses import replace

from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._setup.goal_formula import START
from ergopulse._setup.setup import Setup


def repeated(setup: Setup, repeat: int | str) -> Setup:
    """The setup with so many passes, if all its other keys go with that."""
    if repeat == 1:
        return setup
    network = replace(setup.network, repeats=True)
    setup = replace(setup, network=network, repeat=float(repeat))
    is_endless, aim = math.isinf(setup.repeat), setup.aim
    filtered = [channel.name for channel in setup.channels if channel.filter]
    if is_endless and network.is_closed and not network.renews:
        message = (
            "a closed system never settles; add a loss or a fresh part, or give a number of passes"
        )
    elif is_endless and network.exact_baths:
        message = (
            "inf does not go with an exact bath, whose memory is fitted for a finite time; give a "
            'number of passes, or approximation = "global"'
        )
    elif filtered:
        message = (
            f"does not go with controls.{filtered[0]}.filter, whose tail would reach into the "
            "next pass"
        )
    elif setup.timing != "none":
        message = "does not go with time.optimize; make time.duration a free parameter"
    elif aim.has_running_terms or any(name.startswith(START) for name in aim.readings):
        message = (
            "does not go with work_in, efficiency, mean_power or mean(...) in the goal; they are "
            "reported, and cost may take their place"
        )
    else:
        return setup
    raise KeyFault(("time.repeat", message))
