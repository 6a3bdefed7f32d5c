"""A setup whose pulse is repeated, and the keys that do not go with that."""

import math
from dataclasses import replace

from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._runtime.unsupported import Unsupported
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
    if is_endless and network.is_closed and not network.fresh_groups:
        message = Unsupported.ENDLESS_AND_CLOSED.message()
    elif is_endless and network.timed_events:
        message = Unsupported.ENDLESS_EVENTS.message()
    elif is_endless and network.exact_baths:
        message = Unsupported.ENDLESS_MEMORY.message()
    elif network.formulas.measures_work:
        message = Unsupported.REPEATED_WORK.message()
    elif filtered:
        message = Unsupported.REPEATED_FILTER.message(name=filtered[0])
    elif setup.timing != "none":
        message = Unsupported.REPEATED_TIMING.message()
    elif aim.has_running_terms or any(name.startswith(START) for name in aim.readings):
        message = Unsupported.REPEATED_RUNNING_GOAL.message()
    else:
        return setup
    raise KeyFault(("time.repeat", message))
