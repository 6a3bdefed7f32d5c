"""A Dicke battery charged by nothing but a coupling that may never exceed its nominal value."""

import ergopulse as ep

cells = 6
problem = ep.Problem(
    charger=ep.Charger(kind="oscillator", start={"fock": cells}),
    battery=ep.Battery(cells=cells, coupling=0.1, counter_rotating=True),
    time=ep.Time(duration=10, steps=200),
    controls={"coupling": ep.Control(max_amplitude=1)},
    goal=ep.Goal(maximize="cell_ergotropy"),
)
result = ep.optimize(problem)
print(result)
