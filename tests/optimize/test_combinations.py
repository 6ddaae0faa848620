"""Every loss with every set and every kind of constraint: it solves, or refuses with the reason."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import textbook

import drsr_zipline as dz

RETURNS = textbook.window(30, 3)
HELD = np.array([0.2, 0.2, 0.6])
LOSSES = {
    "lines": (dz.PiecewiseLinear(), 1),
    "expectile": (dz.Expectile(0.9), 0),
    "hinge": (dz.Power(1), 0.006),
    "exponential": (dz.Exponential(20), 1),
    "square": (dz.Power(2), 1e-3),
}
SETS = {
    "empirical": dz.Empirical(),
    "mixture": dz.Mixture(2),
    **{kind: dz.Divergence(kind, 0.05) for kind in textbook.DISTANCES},
    "cells": dz.Divergence("kl", 0.05, cells=10),
    **{f"norm {norm}": dz.Kantorovich(1e-3, norm) for norm in (1, 2, "max")},
    "box": dz.Kantorovich(5e-3, 1, dz.Box(RETURNS.min(), RETURNS.max())),
    "polyhedron": dz.Kantorovich(5e-3, 2, dz.Polyhedron(-np.tri(3), -RETURNS.cumsum(axis=1).min())),
    "exact moments": dz.Moments(),
    "delage-ye": dz.Moments(0.05, 1.2),
}
# HELD meets each of these, and the risk budgets below.
MANDATES = [
    ([dz.Bounds(0.1, 0.6), dz.MaxTurnover(0.2)], lambda x: max(0.1 - x.min(), abs(x - HELD).sum() - 0.2)),
    (
        [dz.Exposure(gross=1.2), dz.FactorLimits([0, 1, 2], lower=1.4)],
        lambda x: max(abs(x).sum() - 1.2, 1.4 - x @ [0, 1, 2]),
    ),
    (
        [dz.GroupLimits({"AAA": "x", "BBB": "x"}, upper=0.4), dz.MinMeanReturn(-0.02, robust=True)],
        lambda x: x[0] + x[1] - 0.4,
    ),
    ([dz.Custom(lambda x, returns: cp.norm(x - HELD) <= 0.1)], lambda x: np.linalg.norm(x - HELD) - 0.1),
]
PAIRS = list(itertools.product(LOSSES, SETS))


def reason(loss, name):
    ambiguity = SETS[name]
    if loss in ("exponential", "square"):
        if isinstance(ambiguity, dz.Moments):
            return "moment set is infinite"
        if isinstance(ambiguity, dz.Kantorovich):
            return "no exact convex program" if ambiguity.support else "Kantorovich ball is infinite"
    return None


@pytest.mark.parametrize(("loss", "name"), [pair for pair in PAIRS if reason(*pair)])
def test_refused_pairs_give_the_reason_and_a_remedy_that_works(loss, name):
    smooth, level = LOSSES[loss]
    with pytest.raises(dz.InputError, match=reason(loss, name) + r".*\.inner\("):
        dz.ShortfallRisk(smooth, level, SETS[name])
    lower, upper = (
        dz.ShortfallRisk(lines, level, SETS[name]).evaluate(RETURNS, HELD)
        for lines in (smooth.outer(-0.1, 0.1, 6), smooth.inner(-0.1, 0.1, 5))
    )
    assert np.isfinite([lower, upper]).all()


@pytest.mark.parametrize(("loss", "name"), [pair for pair in PAIRS if not reason(*pair)])
def test_other_pairs_solve_under_a_mandate_and_under_a_risk_budget(loss, name):
    risk = dz.ShortfallRisk(*LOSSES[loss], SETS[name])
    at_held = risk.evaluate(RETURNS, HELD)
    # The mandates take turns, so that each meets every loss and nearly every set.
    constraints, breach = MANDATES[(list(LOSSES).index(loss) + list(SETS).index(name)) % len(MANDATES)]

    safest = dz.Optimizer(risk, constraints).solve(RETURNS, holdings=HELD)
    assert safest.risk <= at_held + 1e-7
    budget = dz.MaxRisk((safest.risk + at_held) / 2 + 1e-5)
    richest = dz.Optimizer(risk, [*constraints, budget], maximize="mean").solve(RETURNS, holdings=HELD)
    assert safest.risk - 1e-7 <= richest.risk <= budget.gamma + 1e-8
    assert richest.mean >= safest.mean - 1e-7
    for solution in (safest, richest):
        assert solution.gap < 1e-7 and breach(solution.weights.to_numpy()) < 1e-8
        assert solution.risk == pytest.approx(risk.evaluate(RETURNS, solution.weights), abs=1e-8)
