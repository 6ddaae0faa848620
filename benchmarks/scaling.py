"""Time and memory on large windows, each measured in a process of its own. `speed.py` runs this."""

import multiprocessing
import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from cases import RADIUS
from helpers import baseline
from timing import Row, compare_optima, show, timed

import drsr_zipline as dz

RISK = dz.ShortfallRisk(ambiguity=dz.Kantorovich(RADIUS))


class Usage(NamedTuple):
    """The first window's risk, seconds a solve, and peak MB before the run and after each step."""

    risk: float
    cold: float
    warm: float
    idle: float
    peaks: list[float]


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def _roll(returns: np.ndarray, days: int, passes: int) -> Usage:
    dz.Optimizer(RISK).solve(returns[:30, :3])  # loads the solver
    optimizer, idle, steps = dz.Optimizer(RISK), _peak(), []
    for end in [*range(days, len(returns) + 1)] * passes:
        solution, seconds = timed(optimizer.solve, returns[end - days : end])
        steps.append((solution.risk, seconds, _peak()))
    risks, times, peaks = map(list, zip(*steps, strict=True))
    return Usage(risks[0], times[0], float(np.mean(times[1:])), idle, peaks)


def _measure(returns: np.ndarray, days: int, passes: int = 1) -> Usage:
    # A process from the fork server does not inherit this one's peak, as a spawned one does on Linux.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_roll, returns, days, passes).result()


def _read(prices: Path, assets: int, days: int) -> np.ndarray:
    returns = pd.read_csv(prices, index_col=0).dropna(axis=1).pct_change().to_numpy()[1:]
    if len(returns) < days or returns.shape[1] < assets:
        raise dz.InputError(
            f"{prices} is too small. Give {assets} assets with over {days} closes and no gap."
        )
    return returns[:, :assets]


def large(prices: Path, quick: bool) -> Iterator[Row]:
    steps, name = 20 if quick else 1400, "400 assets by 1,000 days"
    returns = _read(prices, 400, 1000 + steps)[: 1000 + steps]
    usage = _measure(returns, 1000, passes=2)
    answer, plain = timed(baseline.solve, returns[:1000], RISK)
    agree, compared = compare_optima([abs(answer.value - usage.risk)] if answer else [])
    note = f"{compared if answer else 'textbook failed'}; a daily step takes {show(usage.warm)}"
    met = agree and plain >= 20 * usage.cold
    yield Row(f"{name}, cold", usage.cold, plain, f"{plain / usage.cold:.1f}x", "20x", met, note)
    # A hard window lifts the peak for good, so only a second pass over the same windows can show a leak.
    early, peak = usage.peaks[steps], usage.peaks[-1]
    note = f"the whole process; {usage.idle:.0f} MB before the first solve"
    yield Row(f"{name}, peak memory", None, None, f"{peak:.0f} MB", "under 1 GB", peak < 1000, note)
    note, rise = f"{early:.0f} MB after the first", peak / early - 1
    yield Row(
        f"{name}, memory on a second pass of {steps:,} steps",
        None,
        None,
        f"{rise:+.1%}",
        "flat (5%)",
        rise < 0.05,
        note,
    )


def growth(prices: Path, quick: bool) -> Iterator[Row]:
    """Days are drawn at random from the table, since few tables have 5,000."""
    returns, steps = _read(prices, 200, 500), 10 if quick else 100
    drawn = returns[np.random.default_rng(0).integers(len(returns), size=5000 + steps)]
    sizes = (20, 500), (200, 500), (20, 5000)
    usages = [_measure(drawn[: days + steps, :assets], days) for assets, days in sizes]
    for (assets, days), usage in zip(sizes, usages, strict=True):
        added = usage.peaks[-1] - usage.idle
        note = f"cold {show(usage.cold)}; solves add {added:.0f} MB to {usage.idle:.0f} MB; resampled days"
        result = f"{usage.warm / usages[0].warm:.1f}x the time"
        yield Row(
            f"growth: {assets} assets by {days:,} days", usage.warm, usages[0].warm, result, "", None, note
        )
