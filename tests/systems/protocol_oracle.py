"""Random protocols of a charger c and some cells s, as a problem and step by step in QuTiP."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import qutip as qt

import ergopulse as ep

STEPS = 3


class Space:
    """QuTiP's operators on the charger, which is member 0, and the cells."""

    def __init__(self, cells):
        self.cells, self.one = range(1, cells + 1), qt.qeye([2] * (cells + 1))
        self.b = [qt.expand_operator(qt.destroy(2), [2] * (cells + 1), k) for k in range(cells + 1)]
        self.n = [b.dag() * b for b in self.b]
        self.x = [b + b.dag() for b in self.b]
        self.z = [2 * n - self.one for n in self.n]

    def total(self, operators):
        return sum(operators[k] for k in self.cells)


def conjugated(operators):
    return lambda state: sum(k * state * k.dag() for k in operators)


def in_turn(maps):
    def apply(state):
        for one in maps:
            state = one(state)
        return state

    apply.parts = maps
    return apply


def gate(generator):
    return conjugated([(-1j * generator).expm()])


def measurement(operator, feedback=None, keep=None):
    levels, kets = operator.eigenstates()
    kraus = []
    for outcome in np.unique(levels.round(9)) if keep is None else [keep]:
        projector = sum(k.proj() for m, k in zip(levels, kets) if abs(m - outcome) < 1e-8)  # noqa: B905
        after = (feedback or {}).get(outcome)
        kraus.append(projector if after is None else (-1j * after).expm() * projector)
    return conjugated(kraus)


def reset(space, member, populations):
    b, n = space.b[member], space.n[member]
    emptied = conjugated([space.one - n, b])
    filled = conjugated([populations[0] ** 0.5 * space.one, populations[1] ** 0.5 * b.dag()])
    return in_turn([emptied, filled])


def events_on(space, angle, share, starts):
    """By name, each event's keys and its map. The `angle` and `share` are parameters."""
    b, n, x, z, one, cells = space.b, space.n, space.x, space.z, space.one, space.cells
    hops = [b[j].dag() * b[j + 1] + b[j + 1].dag() * b[j] for j in cells[:-1]]
    damping = [[one - n[j] + (1 - share) ** 0.5 * n[j], share**0.5 * b[j]] for j in cells]
    exchange = b[0].dag() * space.total(b)
    return {
        "kick": ({"unitary": "angle * x(s)"}, gate(angle * space.total(x))),
        "each": (
            {"unitary": "angle * x(s[j]) * x(c)", "over": "each"},
            gate(angle * space.total(x) * x[0]),
        ),
        "local": ({"unitary": "angle * (x(s[0]) + z(c))"}, gate(angle * (x[1] + z[0]))),
        "swap": (
            {"unitary": "angle * dag(c) * s + h.c."},
            gate(angle * (exchange + exchange.dag())),
        ),
        "ladder": (
            {"unitary": "angle * dag(s[j]) * s[k] + h.c.", "over": "chain"},
            in_turn([gate(angle * hop) for hop in hops]),
        ),
        "damping": (
            {
                "kraus": ["level(s[j],0,0) + sqrt(1 - share)*n(s[j])", "sqrt(share)*s[j]"],
                "over": "each",
            },
            in_turn(list(map(conjugated, damping))),
        ),
        "flip": (
            {"kraus": ["sqrt(1 - share)", "sqrt(share)*x(c)"]},
            conjugated([(1 - share) ** 0.5 * one, share**0.5 * x[0]]),
        ),
        "refill": ({"reset": "c"}, reset(space, 0, starts[0])),
        "drain": ({"reset": "s"}, in_turn([reset(space, j, starts[1]) for j in cells])),
        "replace": ({"reset": "s[0]"}, reset(space, 1, starts[1])),
        "count": ({"measure": "n(s)"}, measurement(space.total(n))),
        "look": (
            {"measure": "x(s[j])", "over": "each", "feedback": {"1": "angle * z(s[j])"}},
            in_turn([measurement(x[j], {1: angle * z[j]}) for j in cells]),
        ),
        "demon": (
            {"measure": "z(c)", "feedback": {"-1": "angle * x(s)"}},
            measurement(z[0], {-1: angle * space.total(x)}),
        ),
        "select": (
            {"measure": "cos(angle) * z(c) + sin(angle) * x(c)", "keep": -1},
            measurement(np.cos(angle) * z[0] + np.sin(angle) * x[0], keep=-1),
        ),
    }


UNITARY = ("kick", "each", "local", "swap", "ladder")


@dataclass
class Protocol:
    """`events` has the time, name and map of each occurrence, in their order."""

    problem: ep.Problem
    pulse: ep.Pulse
    space: Space
    start: qt.Qobj
    hamiltonians: list
    held: qt.Qobj
    jumps: list
    unseen: list
    events: list


def drawn(random, names=None, is_closed=None):
    """Frequencies are in a unit that spans many decades."""
    unit, cells = 10 ** random.uniform(-4, 4), int(random.integers(1, 4))
    space, angle, share = Space(cells), random.uniform(0.2, 1.3), random.uniform(0.1, 0.9)
    is_closed = random.random() < 0.35 if is_closed is None else is_closed
    mixtures = [[0.0, 1.0], [1.0, 0.0], [0.3, 0.7], [0.9, 0.1]]
    starts = [mixtures[random.integers(2 if is_closed else 4)], mixtures[random.choice([1, 1, 3])]]
    events = events_on(space, angle, share, starts)
    pool = [name for name in events if name in UNITARY or not is_closed]
    names = names or [str(name) for name in random.choice(pool, random.integers(1, 4), False)]
    lengths = random.uniform(0.5, 2, random.integers(1, 4)) / unit
    ends, stages = np.append(0, np.cumsum(lengths)), [f"stage{k}" for k in range(len(lengths))]
    coupled, driven = (int(k) for k in random.integers(len(stages), size=2))
    decay, leak = (0 if is_closed else unit * 10 ** random.uniform(-4, 0) for _ in range(2))
    leak *= random.random() < 0.4
    unseen = 0 if is_closed or random.random() < 0.7 else unit * 10 ** random.uniform(-2, 0)
    is_selected = unseen or "select" in names
    time = {
        "hold": random.uniform(0.5, 1) / unit * (random.random() < 0.3),
        "repeat": 1 if is_selected else int(random.choice([1, 1, 3])),
    }
    tables, occurrences = {}, []
    for name in names:
        period, inner = ends[-1] / random.uniform(1, 5), random.uniform(0, ends[-1])
        when, times = [
            ({"every": period}, period * np.arange(1, ends[-1] // period + 1)),
            ({"at": stages[driven]}, [ends[driven + 1]]),
            ({"at": [inner, stages[-1]]}, [inner, ends[-1]]),
            ({"at": [0, inner]}, [0, inner]),
        ][random.integers(4)]
        tables[name] = events[name][0] | when
        maps = getattr(events[name][1], "parts", None) if "over" in tables[name] else None
        occurrences += [(t, name, one) for t in times for one in maps or [events[name][1]]]
    written = [{"mixed": p} if all(p) else "ground" if p[0] else "excited" for p in starts]
    problem = ep.Problem(
        parameters={"angle": angle, "share": share, "g": 0.4 * unit},
        parts={
            "c": {"frequency": 1.1 * unit, "decay": decay, "start": written[0]},
            "s": {"frequency": unit, "count": cells, "battery": True, "start": written[1]}
            | {"decay": leak},
        },
        terms={"hop": {"operator": "dag(c)*s + h.c.", "strength": "g", "during": stages[coupled]}},
        jumps={"unseen": {"operator": "s + c", "rate": unseen, "postselect": True}}
        if unseen
        else {},
        controls={"drive": {"operator": "x(c)", "strength": unit, "during": stages[driven]}},
        stages={k: {"duration": x, "steps": STEPS} for k, x in zip(stages, lengths, strict=True)},
        events=tables,
        time=time,
    )
    edges = np.append(0, [np.linspace(a, b, STEPS + 1)[1:] for a, b in pairwise(ends)])
    owners = np.arange(len(edges) - 1) // STEPS
    values = random.normal(0, 0.5, len(owners)) * (owners == driven) * (random.random() < 0.8)
    own = 1.1 * unit * space.n[0] + unit * space.total(space.n)
    hop = 0.4 * unit * space.b[0].dag() * space.total(space.b)
    hamiltonians = [
        own + float(k == coupled) * (hop + hop.dag()) + unit * value * space.x[0]
        for k, value in zip(owners, values, strict=True)
    ]
    return Protocol(
        problem,
        ep.Pulse(edges, values, ("drive",)),
        space,
        qt.tensor([qt.Qobj(np.diag(starts[k > 0])) for k in range(cells + 1)]),
        hamiltonians,
        own,
        [decay**0.5 * space.b[0], *(leak**0.5 * space.b[j] for j in space.cells)],
        [unseen**0.5 * (space.b[0] + space.total(space.b))],
        sorted(occurrences, key=lambda occurrence: occurrence[0]),
    )


def figures(protocol, state):
    """In quanta."""
    battery = (state / state.tr()).ptrace(list(protocol.space.cells))
    levels = np.array([k.bit_count() for k in range(battery.shape[0])])
    energy = battery.diag().real @ levels
    passive = np.sort(battery.eigenenergies())[::-1] @ np.sort(levels)
    return {"energy": energy, "ergotropy": energy - passive, "probability": state.tr().real}


def followed(protocol, times):
    """In the last pass: the figures at these times, those after the hold, and the flows."""
    problem, edges = protocol.problem, protocol.pulse.edges

    def evolved(state, hamiltonian, span):
        generator = qt.liouvillian(hamiltonian, protocol.jumps)
        for jump in protocol.unseen:
            generator -= (qt.spre(jump.dag() * jump) + qt.spost(jump.dag() * jump)) / 2
        return qt.vector_to_operator((generator * span).expm() * qt.operator_to_vector(state))

    def mean(operator, state):
        return (operator * state).tr().real / state.tr().real / problem.parts["s"].frequency

    stops = np.unique([*edges, *times, *(t for t, _, _ in protocol.events)])
    state, bare = protocol.start, protocol.held
    if len(problem.stages) == 1:  # the exchange is then constant, and switching it does not count
        drive = protocol.pulse.values[0, 0] * problem.controls["drive"].strength
        bare = protocol.hamiltonians[0] - drive * protocol.space.x[0]
    for _ in range(problem.time.repeat):
        seen, flows = {}, dict.fromkeys(["work_in", "heat_lost", "event_energy"], 0.0)
        hamiltonian, first = bare, state
        for before, stop in pairwise([0, *stops]):
            if stop > before:
                step = protocol.hamiltonians[edges.searchsorted((before + stop) / 2) - 1]
                flows["work_in"] += mean(step - hamiltonian, state)
                later, hamiltonian = evolved(state, step, stop - before), step
                flows["heat_lost"] += mean(step, state) - mean(step, state := later)
            for name, apply in (event[1:] for event in protocol.events if event[0] == stop):
                gain = -mean(hamiltonian, state) + mean(hamiltonian, state := apply(state))
                if name in UNITARY:
                    flows["work_in"] += gain
                else:
                    flows["event_energy" if gain > 0 else "heat_lost"] += abs(gain)
            seen[stop] = figures(protocol, state)
        flows["work_in"] += mean(bare - hamiltonian, state)
        flows["total_energy_change"] = mean(bare, state) - mean(bare, first)
        state = evolved(state, protocol.held, problem.time.hold)
    return seen, figures(protocol, state), flows
