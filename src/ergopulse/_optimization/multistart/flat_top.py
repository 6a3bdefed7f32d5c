"""A closer search on a flat top, where many different pulses do all but equally well.

A screening cannot rank these: their values differ by less than its cutoffs and its tolerance err.
So they are optimised again with finer ones. Rounds of new starts, and of variations of the leading
pulses, follow until they gain no more. As in `multistart.py`, a start moves on only to what its own
variations reach.
"""

from dataclasses import replace

from ergopulse._optimization.landscapes.adaptive_landscape import AdaptiveLandscape
from ergopulse._optimization.methods.grape import Grape
from ergopulse._optimization.multistart.basins import in_basins, is_alike
from ergopulse._optimization.multistart.local_runs import LocalRunner
from ergopulse._optimization.multistart.multistart import Basin, Draws, Screening
from ergopulse._optimization.progress.events import WorkAhead
from ergopulse._optimization.progress.local_run import LocalRun

# The top holds the optima within this share of the best. It is flat if so many of them are
# different pulses, and fewer than so many have the best value to within the resolution.
_TOP, _DIFFERENT, _AGREEING, _RESOLUTION = 1e-3, 4, 5, 3e-5
_CUTOFF_TOLERANCE, _TOLERANCE = 1e-4, 1e-6
# A round has so many starts and as many variations. So many rounds with no gain end the search.
_ROUND, _IDLE_ROUNDS = 4, 5
_USUAL_ITERATIONS = 60


def is_flat_top(screening: Screening) -> bool:
    top = [run for basin in screening.basins if _is_on_top(basin, screening) for run in basin.runs]
    agreeing = sum(run.value >= screening.best.value * (1 - _RESOLUTION) for run in top)
    return len(_different(top)) >= _DIFFERENT and agreeing < _AGREEING


def resolved_top(
    screening: Screening,
    coarse: AdaptiveLandscape,
    draws: Draws,
    runner: LocalRunner,
    settings: Grape,
    seed: int,
) -> Screening:
    """Its rounds make at most twice as many local runs as the screening was allowed."""
    coarse.tighten(_CUTOFF_TOLERANCE, screening.best.values)
    landscape, settings = coarse.landscape, replace(settings, tolerance=_TOLERANCE)
    starts, variations = screening.tally.starts, screening.tally.variations
    rounds, idle = screening.rule.most_runs // _ROUND, 0
    work = 2 * _ROUND * _USUAL_ITERATIONS * landscape.iteration_seconds
    runner.log.emit(WorkAhead("screening", _IDLE_ROUNDS * work / 2, rounds * work))
    on_top = [basin for basin in screening.basins if _is_on_top(basin, screening)]
    jobs = [(run.values, settings) for basin in on_top for run in basin.runs]
    runs = runner.run(landscape, jobs, "refining starts", "screening")
    for _ in range(rounds):
        runs.sort(key=lambda run: -run.value)
        best, leaders = runs[0].value, _different(runs)[:_ROUND]
        hopeful = replace(settings, to_beat=best * (1 - _TOP))
        jobs = [(draws.fresh(settings.budget, starts + k, seed), hopeful) for k in range(_ROUND)]
        runs += runner.run(landscape, jobs, "screening starts", "screening")
        jobs = [
            (draws.varied(runs[k].values, [seed, n]), replace(settings, to_beat=runs[k].value))
            for n, k in enumerate(leaders, variations)
        ]
        found = runner.run(landscape, jobs, "screening neighbours", "screening")
        for k, varied in zip(leaders, found, strict=True):
            runs[k] = max(runs[k], varied, key=lambda run: run.value)
        starts, variations = starts + _ROUND, variations + len(found)
        idle = 0 if max(run.value for run in runs) > best * (1 + _RESOLUTION) else idle + 1
        if idle == _IDLE_ROUNDS:
            break
    runs += [run for basin in screening.basins[len(on_top) :] for run in basin.runs]
    return screening._replace(
        basins=list(map(Basin, in_basins(runs, lambda run: run))),
        tally=screening.tally._replace(starts=starts, variations=variations),
    )


def _is_on_top(basin: Basin, screening: Screening) -> bool:
    return basin.optimum.value >= screening.best.value * (1 - _TOP)


def _different(runs: list[LocalRun]) -> list[int]:
    """The places of the runs whose pulses are like none before them."""
    kept: list[int] = []
    for place, run in enumerate(runs):
        kept += [place] * (not any(is_alike(run, runs[k]) for k in kept))
    return kept
