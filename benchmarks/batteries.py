"""The battery that the benchmarks share: qubit cells around one charger.

It uses public names alone, so that it also runs on an earlier commit.
"""

import ergopulse as ep

# A coarser grid and accuracy, for the largest batteries.
COARSE = {"time.steps": 200, "method.accuracy": 1e-3}


def star(cells, **changes):
    return ep.example("budget").replace({"battery.cells": cells, "goal.budget": 31.4, **changes})


def linked(links, coupling=0.1):
    """The changes that link a star's cells."""
    return {"battery.links": links, "battery.link_coupling": coupling}


def ring(cells):
    return star(cells, **linked("ring"))
