"""Textbook Drude baths against QuTiP's HEOM: python benchmarks/textbook_baths.py [cases]

An excited qubit of frequency 1 couples through σx to a Drude bath, for 1, 3 or 10 lifetimes. Ours
is the whole `simulate` at the accuracy 1e-3, with nothing cached. QuTiP uses its own Padé expansion
and terminator, and is timed from the bath's parameters to the energy at 201 times. It gets the
fastest number of terms, depth, integrator and tolerance that a search finds for the same error in
that curve, and the search is not timed. Two more ratios deny it the method "diag", which serves
constant generators only, and let it be as far off as we state that we may be.
"""

import math
import sys
import time
import warnings
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import qutip
from qutip.solver.heom import HEOMSolver
from scipy.linalg import expm
from timing import forget

import ergopulse as ep

REORGANISATIONS, CUTOFFS, TEMPERATURES = (0.001, 0.01, 0.1), (0.05, 0.3, 1.5, 5), (0.05, 0.7, 5)
LIFETIMES = (1, 3, 10)
METHODS, TOLERANCES = ("vern7", "dop853", "adams"), (1e-4, 1e-6, 1e-8)
DENSE, DIAGONALISED = 700, 1000
# A trial of QuTiP is given up after so many seconds. If that ends its search, it counts with the
# time of its most accurate hierarchy that did finish, which is less than it needs.
PATIENCE = 30.0


class Peer(NamedTuple):
    """The least `seconds`, those of the best stepping integrator, and whether the error is met."""

    seconds: float
    stepped: float
    settings: str
    is_reached: bool


class TooSlow(Exception):
    pass


def cases():
    """Each pair of values meets each number of lifetimes."""
    axes = map(enumerate, (REORGANISATIONS, CUTOFFS, TEMPERATURES))
    for (i, strength), (j, cutoff), (k, temperature) in product(*axes):
        rate = 4 * strength * cutoff / (1 + cutoff**2) / np.tanh(0.5 / temperature)
        yield strength, cutoff, temperature, float(LIFETIMES[(i + j + k) % 3] / rate)


def ours(strength, cutoff, temperature, duration, accuracy):
    forget()
    began = time.process_time()
    bath = {"spectrum": f"{4 * strength * cutoff!r}*w/(w^2 + {cutoff**2!r})", "operator": "x(q)"}
    result = ep.simulate(
        ep.Problem(
            parts={"q": {"battery": True, "start": "excited"}},
            baths={"drude": bath | {"temperature": temperature}},
            time={"duration": duration},
            method={"accuracy": accuracy},
        )
    )
    return result, time.process_time() - began


def hierarchy(case, terms, depth, options):
    strength, cutoff, temperature, _ = case
    bath = qutip.DrudeLorentzEnvironment(temperature, strength, cutoff)
    expansion, delta = bath.approximate("pade", Nk=terms, compute_delta=True)
    liouvillian = qutip.liouvillian(qutip.num(2)) + qutip.system_terminator(qutip.sigmax(), delta)
    options = options | {"progress_bar": "", "store_states": False}
    return HEOMSolver(liouvillian, (expansion, qutip.sigmax()), depth, options=options)


def theirs(case, times, size, options, patience):
    """QuTiP's seconds and energies, which are NaN if it fails or is too slow."""
    began = time.process_time()

    def energy(_time, state):
        if time.process_time() - began > patience:
            raise TooSlow
        return state.rho[1, 1].real

    try:
        with warnings.catch_warnings(action="ignore"):
            solver = hierarchy(case, *size, options)
            energies = solver.run(qutip.fock_dm(2, 1), times, e_ops=[energy]).expect[0]
    except (TooSlow, qutip.solver.integrator.IntegratorException):
        energies = np.full(len(times), np.nan)
    return time.process_time() - began, energies


def coordinates(size):
    terms, depth = size
    return 4 * math.comb(terms + 1 + depth, depth)


def smallest_hierarchy(curve, exact, allowed):
    """The terms and the depth that reach this error, or else the last that was in reach.

    Whichever moves the curve more is raised, and then each is lowered while the error allows.
    """
    size = 0, 1
    while not abs(curve(size) - exact).max() <= allowed:
        terms, depth = size
        steps = (terms + 1, depth), (terms, depth + 1 + depth // 8)
        changes = [abs(curve(step) - curve(size)).max() for step in steps]
        if np.isnan(changes).any() and not np.nan_to_num(changes).max() > allowed / 3:
            return size
        size = steps[np.nanargmax(changes)]
    for fewer in ((1, 0), (0, 1)):
        while (less := tuple(np.subtract(size, fewer).tolist()))[0] >= 0 and less[1] >= 1:
            if not abs(curve(less) - exact).max() <= allowed:
                break
            size = less
    return size


def cheapest(case, times, exact, allowed_errors):
    """QuTiP's best for each allowed error."""

    @cache
    def curve(size):
        if coordinates(size) > DENSE:
            return theirs(case, times, size, stepping("vern7", 1e-8), PATIENCE)[1]
        generator = hierarchy(case, *size, {}).rhs(0).full()
        step, state = expm(generator * times[1]), np.eye(1, len(generator), 3)[0]
        return np.array([1, *((state := step @ state)[3].real for _ in times[1:])])

    def fastest(size, allowed, choices):
        best = PATIENCE, "none"
        for options in choices:
            seconds, energies = theirs(case, times, size, options, best[0])
            if abs(energies - exact).max() <= allowed:
                if seconds < 1:
                    seconds = min(seconds, theirs(case, times, size, options, best[0])[0])
                best = min(best, (seconds, options["method"]))
        return best

    for allowed in allowed_errors:
        size = smallest_hierarchy(curve, exact, allowed)
        error = abs(curve(size) - exact).max()
        near = allowed if error <= allowed else 2 * error
        stepped = fastest(size, near, [stepping(*pair) for pair in product(METHODS, TOLERANCES)])
        best = stepped
        if coordinates(size) <= DIAGONALISED:
            best = min(best, fastest(size, near, [{"method": "diag"}]))
        yield Peer(best[0], stepped[0], f"{size[0]}, {size[1]}, {best[1]}", error <= allowed)


def stepping(method, tolerance):
    return {"method": method, "rtol": tolerance, "atol": tolerance / 100, "nsteps": 10**8}


def main(chosen):
    ours(0.01, 1, 1, 1, 1e-2)  # loads the kernels
    print(
        "| λ | cutoff | kT | time | error | stated | ours | QuTiP | terms, depth, method | ratios |"
    )
    rows = []
    for case in (case for number, case in enumerate(cases()) if not chosen or number in chosen):
        result, seconds = min((ours(*case, 1e-3) for _ in range(2)), key=lambda run: run[1])
        reference = ours(*case, 1e-5)[0]
        _, ours_at, exact_at = np.intersect1d(
            *(np.round(run.curves["time"] / case[-1], 9) for run in (result, reference)),
            return_indices=True,
        )
        stride = max(len(ours_at) // 200, 1)
        exact = reference.curves["energy"][exact_at[::stride]]
        error = abs(result.curves["energy"][ours_at[::stride]] - exact).max()
        allowed = max(error, reference.error_estimate), result.error_estimate
        times = result.curves["time"][ours_at[::stride]]
        equal, stated = cheapest(case, times, exact, allowed)
        rows.append([seconds, *np.divide([equal.seconds, equal.stepped, stated.seconds], seconds)])
        cells = [*case[:3], f"{case[3]:.3g}", f"{error:.0e}", f"{result.error_estimate:.0e}"]
        cells += [f"{seconds:.2f} s", f"{'' if equal.is_reached else '>'}{equal.seconds:.2f} s"]
        cells += [equal.settings, ", ".join(f"{ratio:.2f}" for ratio in rows[-1][1:])]
        print("|", " | ".join(map(str, cells)), "|", *result.warnings, flush=True)
    seconds, *ratios = np.array(rows).T
    print(f"{len(rows)} baths, ours from {seconds.min():.2f} to {seconds.max():.2f} s.")
    names = "at equal error", "at equal error, by stepping", "at the error that we state"
    for name, values in zip(names, ratios, strict=True):
        mean, span = np.exp(np.log(values).mean()), f"{values.min():.2f} to {values.max():.0f}"
        print(f"QuTiP's time over ours {name}: {mean:.2f} in the geometric mean ({span}).")


if __name__ == "__main__":
    main([int(number) for number in sys.argv[1:]])
