"""The problems of a long-short desk, on 400 real stocks. `speed.py` runs this."""

import logging
from collections.abc import Iterator
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
from shape_cases import market
from timing import Row, compare_optima, timed

import drsr_zipline as dz

BUDGET, TAU = 0.002, 0.9
AGREE_RELATIVE = 1e-4  # two optima further apart than this share of the plain one are not the same answer
BOOK = [dz.Exposure(net=0, gross=2), dz.Bounds(-0.02, 0.02)]


def _plain(returns: np.ndarray, scores: np.ndarray, ball: dz.Kantorovich) -> float:
    """The loss is a line plus one hinge, so the returns appear once."""
    x = cp.Variable(len(scores))
    hinges = (2 * TAU - 1) * cp.mean(cp.pos(-returns @ x - BUDGET))
    line = (1 - TAU) * (-returns.mean(axis=0) @ x - BUDGET)
    worst = line + hinges + TAU * ball.radius * cp.norm(x, "inf" if ball.order == 1 else 2)
    limits = [worst <= 0, cp.sum(x) == 0, cp.norm1(x) <= 2, x >= -0.02, x <= 0.02]
    return cp.Problem(cp.Maximize(scores @ x), limits).solve(cp.CLARABEL)


def _budget(returns: pd.DataFrame, ball: dz.Kantorovich, months: int, target: float) -> Row:
    risk = dz.ShortfallRisk(dz.Expectile(TAU), ambiguity=ball)
    optimizer = dz.Optimizer(risk, [*BOOK, dz.MaxRisk(BUDGET, over_cash=True)])
    times = []
    errors = []
    for end in len(returns) - 21 * np.arange(months)[::-1]:
        window = returns.iloc[end - 250 : end]
        momentum = window.iloc[:-21].sum()
        scores = ((momentum - momentum.mean()) / momentum.std()).to_numpy()
        solution, ours = timed(optimizer.solve, window, alpha=scores)
        best, plain = timed(_plain, window.to_numpy(), scores, ball)
        times.append((ours, plain))
        errors.append(abs(scores @ solution.weights.to_numpy() / best - 1))
    (ours, plain), name = np.mean(times, axis=0), f"desk: 400 by 250, long-short budget, l{ball.order:g}"
    agree, note = compare_optima(errors, AGREE_RELATIVE)
    met = agree and plain >= target * ours
    return Row(name, ours, plain, f"{plain / ours:.1f}x", f"{target:g}x", met, note)


def _within(name: str, seconds: float, target: float) -> Row:
    return Row(f"desk: {name}", seconds, None, "", f"under {target:g} s", seconds < target)


def _mandates(signal: str) -> Row:
    returns, rng, optimizer, times = market(1000, 400), np.random.default_rng(0), dz.Optimizer(), []
    for start in range(0, 126, 21):
        cap, sectors = rng.uniform(0.008, 0.012), dict(enumerate(rng.integers(11, size=1000)))
        limits = [
            dz.Exposure(0, rng.uniform(1.8, 2.2)),
            dz.Bounds(-cap, cap),
            dz.GroupLimits(sectors, -cap, cap),
        ]
        given = {signal: rng.normal(0, 0.005, 1000)}
        times.append(
            timed(optimizer.solve, returns.iloc[start : start + 250], constraints=limits, **given)[1]
        )
    return _within(f"1,000 by 250, changing limits, {signal}", float(np.mean(times)), 0.2)


def rows(prices: Path, quick: bool) -> Iterator[Row]:
    logging.disable(logging.WARNING)
    returns = (
        pd.read_csv(prices, index_col=0, parse_dates=True)
        .pct_change(fill_method=None)
        .iloc[-750:]
        .dropna(axis=1)
        .iloc[:, :400]
    )
    yield _budget(returns, dz.Kantorovich(0.002), 3 if quick else 12, 8)
    yield _budget(returns, dz.Kantorovich(0.003, 2), 3 if quick else 12, 3)
    yield from map(_mandates, ("alpha", "target"))

    def seconds(ball: object, window: pd.DataFrame, **options: object) -> float:
        return timed(dz.Optimizer(dz.ShortfallRisk(ambiguity=ball), **options).solve, window)[1]

    yield _within(
        "cross-validated l2 ball, 400 by 500",
        seconds(dz.Kantorovich(dz.CrossValidated(), 2), returns[-500:]),
        3,
    )
    aged = seconds(dz.Divergence("chi2", 0.05), market(20, 8000), scenarios=dz.AgeWeights(250))
    yield _within("chi2, 20 by 8,000 age-weighted rows", aged, 2)
    wide = market(2000, 500)
    yield _within(
        "Box by asset, 2,000 by 500",
        seconds(dz.Kantorovich(0.1, support=dz.Box(wide.min(), wide.max())), wide),
        10,
    )
