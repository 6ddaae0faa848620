"""The certificate, the gap, infeasibility, and assets that cannot trade or have left."""

import re

import cvxpy as cp
import numpy as np
import pytest
import textbook
from pytest import approx

import drsr_zipline as dz

RETURNS = textbook.window()
ROBUST = dz.ShortfallRisk(ambiguity=dz.Kantorovich(1e-3))
HELD = {"AAA": 0.1, "BBB": 0.1, "CCC": 0.1, "DDD": 0.7}


@pytest.mark.parametrize(
    "ambiguity",
    [
        dz.Kantorovich(0),
        dz.Kantorovich(0, 2, dz.Box(-1, 1)),
        dz.Mixture(1),
        *(dz.Divergence(kind, 0) for kind in textbook.DISTANCES),
    ],
    ids=repr,
)
def test_radius_zero_is_saa(ambiguity):
    solution = dz.Optimizer(dz.ShortfallRisk(ambiguity=ambiguity)).solve(RETURNS)
    assert solution.risk == approx(textbook.least_risk(RETURNS), abs=1e-7)
    assert solution.weights.to_numpy() == approx(dz.Optimizer().solve(RETURNS).weights.to_numpy(), abs=1e-4)
    assert solution.radius == 0


@pytest.mark.parametrize("norm", [1, 2, "max"])
@pytest.mark.parametrize("radius", [0, 1e-3, 0.05])
def test_gap_bounds_the_distance_to_a_plain_program(example_returns, radius, norm):
    returns = example_returns.iloc[900:1020]  # the autumn of 2008
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(radius, norm))
    solution = dz.Optimizer(risk).solve(returns)
    best = textbook.least_risk(returns, radius=radius, norm=norm)
    assert solution.risk - solution.gap - 3e-9 <= best <= solution.risk + 3e-9
    assert 0 <= solution.gap < 2e-7
    assert solution.risk == approx(risk.evaluate(returns, solution.weights), abs=1e-12)
    assert solution.radius == radius
    assert solution.weights.min() >= 0 and solution.weights.sum() == approx(1, abs=1e-8)


def test_a_used_optimizer_answers_as_a_fresh_one(example_returns):
    used = dz.Optimizer(ROBUST, [dz.Bounds(0, 0.3)])
    for start, rows, assets in [(0, 80, 8), (1, 80, 8), (6, 80, 8), (6, 60, 8), (900, 60, 5), (0, 80, 8)]:
        returns = example_returns.iloc[start : start + rows, :assets]
        best = textbook.least_risk(returns, lambda x: [*textbook.simplex(x), x <= 0.3], 1e-3)
        assert used.solve(returns).risk == approx(best, abs=1e-7)


def test_baseline_keeps_the_constraints_and_drops_the_set():
    solution = dz.Optimizer(ROBUST, [dz.Bounds(0, 0.3)]).baseline().solve(RETURNS)
    best = textbook.least_risk(RETURNS, lambda x: [*textbook.simplex(x), x <= 0.3])
    assert solution.risk == approx(best, abs=1e-7)


def test_an_array_solves_as_its_frame():
    frame, array = (dz.Optimizer(ROBUST).solve(returns) for returns in (RETURNS, RETURNS.to_numpy()))
    assert list(frame.weights.index) == list(RETURNS) and list(array.weights.index) == [0, 1, 2, 3]
    assert array.risk == approx(frame.risk, abs=1e-9)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ([dz.Bounds(0, 0.2)], "upper bounds of the 4 assets add up to 0.8"),
        ([dz.Bounds(0.3)], "lower bounds of the 4 assets add up to 1.2"),
        ([dz.Bounds({"BBB": 0.5}, {"BBB": 0.4})], "no room for 'BBB': at least 0.5 and at most 0.4"),
        ([dz.Exposure(1), dz.Exposure(0.5)], "different net exposures"),
        ([dz.Exposure(1, gross=0.8)], "the least gross exposure is 1\\."),
        ([dz.MinMeanReturn(0.01)], r"MinMeanReturn.* cannot be met: the best mean is 0\.00200"),
        ([dz.Bounds(0, 0.5), dz.MinMeanReturn(0.01)], r"the best mean is 0\.00170"),
        ([dz.MinMeanReturn(0.01, robust=True)], r"the best mean in the worst case is 0\.00120"),
        ([dz.Bounds(0, 0.5), dz.MaxTurnover(0.1)], r"MaxTurnover.*the least turnover is 0\.4"),
        ([dz.GroupLimits(dict.fromkeys(RETURNS, "all"), upper=0.75)], r"GroupLimits.*misses it by 0\.25"),
        ([dz.FactorLimits([1, 2, 3, 4], lower=5)], r"FactorLimits.*misses it by 1\."),
        ([dz.Custom(lambda x, r: x[0] >= 1.5)], r"Custom.*is 0\.5 away"),
        ([dz.Custom(lambda x, r: [x[0] >= 1, x[0] <= 0])], "Custom.* cannot be met by any weights"),
        (
            [dz.MinMeanReturn(0.0019), dz.FactorLimits([0, 0, 0, 1], upper=0.5)],
            r"MinMeanReturn.* with the other constraints: the best mean is 0\.00170",
        ),
    ],
)
def test_infeasibility_names_the_constraint_and_what_is_reachable(constraints, message):
    with pytest.raises(dz.InfeasibleError, match=message):
        dz.Optimizer(ROBUST, constraints).solve(RETURNS, holdings=HELD)


@pytest.mark.parametrize("over_cash", [False, True])
def test_a_risk_budget_that_is_too_small_gives_the_least_risk(over_cash):
    optimizer = dz.Optimizer(ROBUST, [dz.MaxRisk(0, over_cash=over_cash)], maximize="mean")
    least = textbook.least_risk(RETURNS, radius=1e-3)
    with pytest.raises(dz.InfeasibleError, match="the least risk" + " over cash" * over_cash) as error:
        optimizer.solve(RETURNS)
    stated = float(re.search(r" is (\d\.\d+)", str(error.value))[1])
    assert stated == approx(least - 0.25 * over_cash, abs=1e-6)
    relaxed = optimizer.solve(RETURNS, relax=True)
    assert relaxed.risk == approx(least, abs=1e-7) and "MaxRisk" in relaxed.relaxed


def test_relax_eases_a_mean_target_to_the_best():
    solution = dz.Optimizer(ROBUST, [dz.Bounds(0, 0.5), dz.MinMeanReturn(0.01)]).solve(RETURNS, relax=True)
    assert solution.weights.to_numpy() == approx([0, 0, 0.5, 0.5], abs=1e-4)
    assert "was relaxed: the best mean is 0.00170" in solution.relaxed


def test_relax_eases_targets_in_the_order_given():
    mean, turnover = dz.MinMeanReturn(0.002), dz.MaxTurnover(0.2)
    first = dz.Optimizer(ROBUST, [mean, turnover]).solve(RETURNS, holdings=HELD, relax=True)
    assert first.weights["DDD"] == approx(1, abs=1e-4) and first.relaxed.startswith("MaxTurnover")
    second = dz.Optimizer(ROBUST, [turnover, mean]).solve(RETURNS, holdings=HELD, relax=True)
    assert second.weights["DDD"] == approx(0.8, abs=1e-4) and second.relaxed.startswith("MinMeanReturn")


def test_relax_leaves_a_reachable_target_alone():
    solution = dz.Optimizer(ROBUST, [dz.MinMeanReturn(0.0015)]).solve(RETURNS, relax=True)
    assert solution.relaxed == "" and solution.mean == approx(0.0015, abs=1e-8)


@pytest.mark.parametrize("mandate", [dz.Bounds(0, 0.2), dz.FactorLimits([1, 2, 3, 4], lower=5)])
def test_relax_never_eases_a_mandate(mandate):
    with pytest.raises(dz.InfeasibleError, match=type(mandate).__name__):
        dz.Optimizer(ROBUST, [mandate]).solve(RETURNS, relax=True)


def test_a_frozen_asset_keeps_its_weight_whatever_its_bounds():
    solution = dz.Optimizer(ROBUST, [dz.Bounds(0, 0.5)]).solve(RETURNS, holdings=HELD, frozen=["DDD"])
    best = textbook.least_risk(RETURNS, lambda x: [*textbook.simplex(x), x[3] == 0.7], 1e-3)
    assert solution.weights["DDD"] == 0.7 and solution.risk == approx(best, abs=1e-7)


def test_all_assets_frozen():
    solution = dz.Optimizer(ROBUST).solve(RETURNS, holdings=HELD, frozen=list(HELD))
    assert solution.weights.to_dict() == HELD
    assert solution.risk == approx(ROBUST.evaluate(RETURNS, HELD))


def test_frozen_assets_are_named_when_they_leave_no_room():
    with pytest.raises(dz.InfeasibleError, match=r"\(1 of them halted\) add up to 0\.85"):
        dz.Optimizer(ROBUST, [dz.Bounds(0, 0.25)]).solve(RETURNS, holdings=HELD, frozen=["AAA"])


@pytest.mark.parametrize(
    "constraint",
    [
        dz.Bounds(upper={"AAA": 0.1, "GONE": 0.2}),
        dz.GroupLimits({"AAA": "x", "GONE": "x"}, upper=0.1),
        dz.FactorLimits({"AAA": 1, "BBB": 0, "CCC": 0, "DDD": 0, "GONE": 1}, upper=0.1),
    ],
)
def test_universe_lets_constraints_name_an_absent_ticker(constraint):
    optimizer = dz.Optimizer(ROBUST, [constraint])
    with pytest.raises(dz.InputError, match="unknown ticker: 'GONE'"):
        optimizer.solve(RETURNS)
    assert optimizer.solve(RETURNS, universe=[*RETURNS, "GONE"]).weights["AAA"] == approx(0.1, abs=1e-5)


def test_selling_an_asset_that_left_counts_as_turnover():
    optimizer = dz.Optimizer(ROBUST, [dz.MaxTurnover(0.5)])
    solution = optimizer.solve(RETURNS, holdings={"DDD": 0.8, "GONE": 0.2}, universe=["GONE"])
    start = np.array([0, 0, 0, 0.8])
    best = textbook.least_risk(RETURNS, lambda x: [*textbook.simplex(x), cp.norm1(x - start) <= 0.3], 1e-3)
    assert solution.risk == approx(best, abs=1e-7)


def test_equal_weight_shares_what_frozen_assets_leave():
    solution = dz.EqualWeight(ROBUST).solve(RETURNS, holdings={"DDD": 0.4}, frozen=["DDD"])
    assert solution.weights.to_numpy() == approx([0.2, 0.2, 0.2, 0.4])
    assert solution.risk == approx(textbook.shortfall(dz.PiecewiseLinear(), 1, RETURNS @ solution.weights))
