"""A charger and its cells with any set of features, solved in the full space with QuTiP's help."""

from dataclasses import dataclass

import numpy as np
import qutip
from scipy.sparse.linalg import expm_multiply

DURATION, HOLD, STEPS = 2.0, 0.7, 4
DRIVE, VALVE, SHAPE = np.array([1.3, 1.1, -0.2, -0.6]), [0.2, 1, 0, 0.5], [1, 0, 2, 0.5]
MIDDLES = (np.arange(STEPS) + 0.5) * DURATION / STEPS
LOW_PASS = 0.4


@dataclass
class Model:
    couplings: tuple = (0.5,)
    cells: int = 1
    levels: int = 2
    is_spin: bool = False
    charger_start: tuple = (1, 0)
    cell_start: str = "ground"
    dephasing: float = 0.0
    stored: float = 0.0
    field: float = 0.0
    is_shaped: bool = False
    is_filtered: bool = False
    has_peak: bool = False
    secular: str = ""
    shaped_loss: float = 0.0
    valve: float = 0.0
    hold: float = 0.0
    passes: int = 1
    is_fresh: bool = False
    is_rotating: bool = False
    is_resting: bool = False
    staged: float = 0.0
    has_events: bool = False
    is_selected: bool = False
    reads: str = "energy"

    def answer(self):
        return np.mean([_Run(self, coupling).answer() for coupling in self.couplings])


class _Run:
    def __init__(self, model, coupling):
        self.model, size = model, 3 if model.is_spin else model.levels
        self.dims = dims = [model.levels, *[size] * model.cells, *[4] * model.has_peak]
        lowering = [qutip.destroy(own) for own in dims]
        self.a, *others = (qutip.expand_operator(b, dims, k) for k, b in enumerate(lowering))
        self.numbers = [own.dag() * own for own in (self.a, *others)]
        cells, self.cell_numbers = others[: model.cells], self.numbers[1 : 1 + model.cells]
        if model.is_spin:
            spin = qutip.Qobj(np.diag([2**0.5] * 2, 1))
            cells = [qutip.expand_operator(spin, dims, 1 + k) for k in range(model.cells)]
        self.cells, self.energy = sum(cells), sum(self.cell_numbers)
        self.frame = sum(self.numbers) * (model.is_rotating and not model.is_resting)
        self.own = (self.numbers[0] + self.energy) * (not model.is_resting)
        exchange = coupling * self.a.dag() * self.cells
        self.exchange, self.switched = exchange + exchange.dag(), model.stored * self.energy
        self.jumps = [0.8**0.5 * self.a, *(model.dephasing**0.5 * n for n in self.cell_numbers)]
        if model.has_peak:  # a Lorentzian bath is a damped mode, which the hold does not switch off
            bond = 0.2 * self.a.dag() * others[-1]
            self.own += 1.1 * self.numbers[-1] + bond + bond.dag()
            self.jumps.append(others[-1])

    def answer(self):
        model = self.model
        state, first = self._start()
        *charging, holding = self._generators()
        turn = (-1j * self.frame * (DURATION + model.hold)).expm()
        for _ in range(model.passes):
            before = state
            for step, generator in enumerate(charging, 1):
                state = self._after(step, _evolved(generator, state, DURATION / STEPS), first)
            last = state = _evolved(holding, state, model.hold) if model.hold else state
            state = turn * state * turn.dag()
            state = first & state.ptrace(range(1, len(self.dims))) if model.is_fresh else state
            if np.abs((state - before).full()).max() < 2e-8:
                break
        energy = qutip.expect(self.energy + self.switched, last).real
        quanta = qutip.expect(self.numbers[0], last).real
        return {"energy": energy, "formula": 2 * energy + 1, "observable": quanta}[model.reads]

    def _after(self, step, state, first):
        """A gate after every other step, a reset after the first, an outcome after the third."""
        if self.model.has_events and step % 2 == 0:
            gate = (-0.7j * (self.a.dag() * self.cells + self.cells.dag() * self.a)).expm()
            return gate * state * gate.dag()
        if self.model.has_events and step == 1:
            return first & state.ptrace(range(1, len(self.dims)))
        if self.model.is_selected and step == 3:
            empty = qutip.expand_operator(qutip.fock_dm(self.dims[0], 0), self.dims, 0)
            return (kept := empty * state * empty) / kept.tr()
        return state

    def _start(self):
        model, dims = self.model, self.dims
        first = qutip.Qobj(np.pad(model.charger_start, (0, dims[0] - 2))).unit().proj()
        cells = qutip.fock_dm(dims[1 : 1 + model.cells], [0] * model.cells)
        if model.cell_start == "dicke":
            cells = (qutip.basis(dims[1:3], [0, 1]) + qutip.basis(dims[1:3], [1, 0])).unit().proj()
        elif model.cell_start == "gibbs":
            one = (-(1 + model.stored) * qutip.num(dims[1]) / 0.35).expm().unit()
            cells = qutip.tensor([one] * model.cells)
        return qutip.tensor(first, cells, *[qutip.fock_dm(4, 0)] * model.has_peak), first

    def _generators(self):
        model = self.model
        drive = 0.6 * np.sin(MIDDLES) if model.is_shaped else DRIVE
        drive = (_low_passed(drive) if model.is_filtered else drive) / (1 + model.is_rotating)
        stages = [self.own + self.exchange + size * self.energy for size in (0, model.staged)]
        baths = list(map(self._secular, stages))
        for step, (value, shape, valve) in enumerate(zip(drive, SHAPE, VALVE, strict=True)):
            constant, bath = stages[2 * step // STEPS], baths[2 * step // STEPS]
            terms = -0.5 * value * (self.a + self.a.dag()) + model.field * shape * self.numbers[0]
            losses = [
                (rate**0.5) * self.cells
                for rate in (model.shaped_loss * shape, model.valve * valve)
            ]
            hamiltonian = constant + terms - self.frame
            yield qutip.liouvillian(hamiltonian, self.jumps + bath + losses)
        held = self.own + self.switched
        yield qutip.liouvillian(held - self.frame, self.jumps + self._secular(held))

    def _secular(self, hamiltonian):
        """The cold bath 0.3 w on the charger's lowering operator. A damped mode is no part of H."""
        model = self.model
        if model.secular != "global":
            return [0.3**0.5 * self.a] * bool(model.secular)
        count = 4 if model.has_peak else 1
        bare, lowering = (own.full()[::count, ::count] for own in (hamiltonian, self.a))
        # A tiny weight on the number keeps the eigenvectors within their sectors.
        kets = np.linalg.eigh(bare + 1e-3 * sum(self.numbers).full()[::count, ::count])[1]
        levels, elements = (
            np.diag(kets.conj().T @ bare @ kets).real,
            kets.conj().T @ lowering @ kets,
        )
        gaps = np.round(levels - levels[:, None], 8) * (np.abs(elements) > 1e-10)
        parts = (
            (w, kets @ (elements * (gaps == w)) @ kets.conj().T) for w in np.unique(gaps[gaps > 0])
        )
        dims = [self.dims] * 2
        return [
            qutip.Qobj((0.3 * w) ** 0.5 * np.kron(part, np.eye(count)), dims=dims)
            .to("csr")
            .tidyup(1e-12)
            for w, part in parts
        ]


def _evolved(generator, state, time):
    flat = expm_multiply(time * generator.to("csr").data_as(), state.full().ravel("F"))
    return qutip.Qobj(flat.reshape(state.shape, order="F"), dims=state.dims)


def _low_passed(values):
    """The filter's mean output on each step."""
    width, level, means = DURATION / STEPS / LOW_PASS, 0.0, []
    for value in values:
        means.append(value + (level - value) * -np.expm1(-width) / width)
        level = value + (level - value) * np.exp(-width)
    return np.array(means)
