"""The best sinusoid on each control, which is the rival that a shaped pulse has to beat.

A scan over (A, ω, φ) on a coarse grid finds the candidates, and the best of them are optimised
locally. Where it may choose its device too, they are the first starts of the usual search.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._optimization.methods.grape import Grape
from ergopulse._optimization.multistart.local_runs import best_of
from ergopulse._optimization.multistart.search import Search
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.spaces.point import Design, Point
from ergopulse._optimization.spaces.tones import Band, Tones
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.threads import heed_stop, map_in_threads
from ergopulse._setup.setup import Setup

FEWEST_POINTS, MOST_POINTS = 300, 2000
_BATCH = 32
_FINALISTS, _CLOSE = 2, 0.02
# The iterations on each peak of a scan, on the leading ones, and on the fine grid, whose optimum
# may lie along a ridge from the coarse one.
_TRYING, _FOLLOWING, _POLISHING = 4, 25, 12
_TOLERANCE, _ROUGH_TOLERANCE = 1e-7, 2e-6
# Roberts's sequence, whose points spread evenly in a cube however many are taken.
_STRIDES = 1.2207440846057596 ** -np.arange(1, 4)


def best_sinusoid(
    search: Search, tones: Tones, devices: Sequence[Array], effort: int, threads: int
) -> LocalRun:
    """Scans the `devices`, given by their coordinates. `effort` bounds a scan's points."""
    runs = [run for shares in devices for run in _scanned(search, tones, shares, effort, threads)]
    runs.sort(key=lambda run: -run.value)
    fine, best = search.fine.landscape, best_of(runs)
    finalists = _peaks([run.point for run in runs if run.value >= best.less(_CLOSE)], tones)
    if fine.space.family is not None:
        return replace(search, given=finalists).best(None)[0]
    return best_of(_ascended(search, fine, finalists, _POLISHING))


def _scanned(
    search: Search, tones: Tones, shares: Array, effort: int, threads: int
) -> list[LocalRun]:
    coarse, space = search.coarse.landscape, search.coarse.space
    device, count = space.device(shares, with_slopes=False), int(np.clip(effort // 100, 4, 12))
    setup = space.members_at(Point(space.free.rest, shares))[0]
    # A coupling starts at its nominal value, or nothing else would have an effect.
    best = np.zeros((len(setup.channels), 3))
    for row, channel in zip(best, setup.channels, strict=True):
        most = min(np.sqrt(tones.cost / setup.time_in(channel)), (channel.high - channel.low) / 2)
        row[:] = min(abs(channel.nominal) / most, 1), 0, np.pi if channel.nominal < 0 else 0

    def point_of(rows: Array) -> Point:
        return Point(space.free.rest, np.append(shares, rows))

    def values_of(batch: Array) -> Array:
        heed_stop()
        pulses = tones.pulses(space.whole.stretched(device.lengths), batch)
        return coarse.values([Design(Point(space.free.rest), device, pulse) for pulse in pulses])

    runs: list[LocalRun] = []
    for controls, rows in _scans(setup, tones.bands, effort):
        points = np.tile(best, (len(rows), 1, 1))
        points[:, controls] = rows
        batches = np.split(points, range(_BATCH, len(points), _BATCH))
        values = (
            map_in_threads(values_of, batches, threads) if threads > 1 else map(values_of, batches)
        )
        ranked = points[np.argsort(-np.concatenate(list(values)))]
        tried = _ascended(search, coarse, _peaks(map(point_of, ranked), tones, count), _TRYING)
        tried.sort(key=lambda run: -run.value)
        leaders = [run.point for run in tried[: 1 + len(tried) // 3]]
        runs += _ascended(search, coarse, leaders, _FOLLOWING)
        best = best_of(runs).parameters[len(shares) :].reshape(-1, 3)
    return runs


def _ascended(
    search: Search, landscape: Landscape, starts: list[Point], iterations: int
) -> list[LocalRun]:
    tolerance = _ROUGH_TOLERANCE if landscape.is_costly or landscape.is_rough else _TOLERANCE
    settings = Grape(iterations, tolerance, None, window=1)
    jobs = [(landscape.space.adopt(start), settings) for start in starts]
    return search.runner.run(landscape, jobs, "the sinusoid")


def _scans(setup: Setup, bands: list[Band], effort: int) -> list[tuple[int | slice, Array]]:
    """Each control in turn beside the best so far; with several, also all at once, and again."""
    effort = max(effort // min(len(bands), 3), _BATCH)
    each = [_spread(setup, number, band, effort) for number, band in enumerate(bands)]
    if len(bands) == 1:
        return [(0, each[0])]
    random = np.random.default_rng(0)
    joint = np.stack([random.choice(rows, effort) for rows in each], axis=1)
    # A constant is the plainest setting of all, and a line of no width among the others.
    joint[:, :, 1] *= random.random(joint.shape[:2]) > 0.3
    return [*enumerate(each), (slice(None), joint), *enumerate(each)]


def _spread(setup: Setup, number: int, band: Band, effort: int) -> Array:
    """Points about a radian apart in the pulse's area and in the phase that a detuning gathers."""
    # The phase matters only within a few cycles, or where the drive rivals its own frequency.
    phases = 1.5 if setup.channels[number].quadratures else 3
    wanted = (1 + band.width * band.share * setup.duration / 2) * (1 + band.area) * phases
    cube = (0.5 + np.outer(np.arange(int(np.clip(wanted, 2 * _BATCH, effort))), _STRIDES)) % 1
    return band.rows(cube, setup.duration)


def _peaks(ranked: Iterable[Point], tones: Tones, count: int = _FINALISTS) -> list[Point]:
    """The first so many points that are not on the flank of an earlier one."""
    peaks, places = list[Point](), list[Array]()
    for point in ranked:
        coordinates = point.parameters[-len(tones.angles) :] * tones.angles
        areas, turns, phases = coordinates.reshape(-1, 3).T
        # From the ground state φ + π is as good as φ, so phases count as alike modulo π.
        place = np.concatenate([areas, turns, np.cos(2 * phases), np.sin(2 * phases)])
        if all(np.linalg.norm(place - other) > 1.2 for other in places):
            peaks.append(point)
            places.append(place)
        if len(peaks) == count:
            break
    return peaks
