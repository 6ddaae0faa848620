"""Ordinary input that is easy to take for something else gets the right answer, or is named."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz

RETURNS = dz.example_prices().pct_change().iloc[1:]
WINDOW = RETURNS.iloc[-100:, :6]
CASH = dz.Exposure(net=(0, 1))


@pytest.mark.parametrize("limits", [[], [CASH], [dz.Exposure(net=0, gross=2)]])
def test_a_target_in_percent_is_refused(limits):
    with pytest.raises(dz.InputError, match=r"100 times the capital.* in percent"):
        dz.Optimizer(constraints=limits).solve(WINDOW, target={"AAPL": 50, "AMD": -50})


def test_a_large_target_is_warned_of_unless_the_constraints_allow_it():
    target = {"AAPL": 5, "AMD": 3}
    assert "percent" in dz.Optimizer(constraints=CASH).solve(WINDOW, target=target).warnings["target size"]
    assert not dz.Optimizer(constraints=dz.Exposure(net=8)).solve(WINDOW, target=target).warnings


def test_a_function_s_weights_in_percent_are_refused():
    with pytest.raises(dz.InputError, match="in percent"):
        dz.walk_forward(WINDOW, lambda window: {"AAPL": 60, "AMD": 40}, lookback=50)


Z_SCORES = (WINDOW.sum() - WINDOW.sum().mean()) / WINDOW.sum().std()


@pytest.mark.parametrize(
    ("options", "warned"),
    [
        ({"maximize": Z_SCORES}, True),
        ({"maximize": Z_SCORES, "risk_aversion": 50}, True),
        ({"maximize": lambda weights, _: Z_SCORES.to_numpy() @ weights}, True),
        ({"maximize": WINDOW.mean()}, False),
        ({"maximize": "mean"}, False),
        ({}, False),
    ],
)
def test_a_cost_against_what_is_no_return_is_warned_of(options, warned):
    solution = dz.Optimizer(cost=dz.TradingCost(0.001, 5), **options).solve(WINDOW, holdings=1 / 6)
    assert ("cost" in solution.warnings) == warned


def test_the_best_ratio_of_a_calm_rising_year_is_the_highest_mean_at_the_risk_of_cash():
    window = RETURNS.loc["2017"]
    found = dz.Optimizer(maximize="ratio").solve(window)

    weights = cp.Variable(20, nonneg=True)
    z = -100 * window.to_numpy() @ weights - 25  # in percent, less the risk of cash
    acceptable = cp.mean(cp.maximum(0.05 * z + 100, 4 * z + 200)) <= 100
    best = cp.Problem(
        cp.Maximize(100 * window.mean().to_numpy() @ weights), [cp.sum(weights) == 1, acceptable]
    )
    assert found.mean == pytest.approx(best.solve(solver=cp.CLARABEL) / 100, abs=1e-7)
    assert found.risk_over_cash == pytest.approx(0, abs=1e-7) and "no bound" in found.warnings["ratio"]


def test_target_risk_eases_any_other_target_before_its_promise():
    held = dz.target_risk(0.08).solve(RETURNS.loc[:"2020-02-14"].tail(250)).weights
    crash = RETURNS.loc[:"2020-03-16"].tail(250)
    solution = dz.target_risk(0.08, [dz.MaxTurnover(0.1)]).solve(crash, holdings=held, relax=True)
    assert solution.limits["volatility"].in_force == pytest.approx(0.08) and "MaxTurnover" in solution.relaxed


def test_a_kept_radius_serves_only_the_assets_that_it_was_chosen_on():
    def make():
        return dz.Optimizer(
            dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=dz.Kantorovich(dz.CrossValidated(4, every=9)))
        )

    wild, calm = WINDOW, RETURNS.iloc[-100:, 6:12] / 10
    shared = make()
    first = [shared.solve(each[:-10]).radius for each in (wild, calm)]
    assert first == [make().solve(each[:-10]).radius for each in (wild, calm)]
    assert [shared.solve(each.iloc[10:, 1:]).radius for each in (wild, calm)] == first  # one has left


def test_cvar_in_a_custom_constraint():
    def cvar(weights, returns):
        return cp.cvar(-returns.to_numpy() @ weights, 0.9) <= 0.025

    weights = dz.Optimizer(constraints=[CASH, dz.Custom(cvar)], maximize="mean").solve(WINDOW).weights
    assert -(WINDOW @ weights).nsmallest(10).mean() == pytest.approx(0.025, abs=1e-7)


def none():
    raise AssertionError


@pytest.mark.parametrize(
    ("optimizer", "options", "arguments"),
    [
        (dz.Optimizer(constraints=dz.Custom(none)), {}, "weights, returns"),
        (dz.Optimizer(maximize=none), {}, "weights, returns"),
        (dz.Optimizer(payoff=none), {}, "weights, returns"),
        (dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.MomentConditions(none))), {}, "probabilities, returns"),
        (dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Mixture(none))), {}, "index"),
        (dz.Optimizer(scenarios=dz.ForecastMeans(none)), {}, "window"),
        (none, {}, "window"),
        (dz.Optimizer(), {"alpha": none}, "window"),
        (dz.Optimizer(), {"target": none}, "window"),
        (dz.Optimizer(), {"constraints": none}, "window"),
    ],
)
def test_a_function_with_the_wrong_parameters_is_told_the_right_ones(optimizer, options, arguments):
    with pytest.raises(dz.InputError, match=rf"is called with \({arguments}\), but none takes \(\)"):
        dz.walk_forward(WINDOW, optimizer, lookback=50, **options)


def test_a_function_s_own_type_error_is_left_as_it_is():
    with pytest.raises(TypeError, match="has no len"):
        dz.Optimizer(payoff=lambda weights, returns: len(1)).solve(WINDOW)


def test_a_frontier_is_that_of_the_payoff():
    fees = pd.Series(np.linspace(0, 0.002, 6), WINDOW.columns)

    def after_fees(weights, returns):
        return returns.to_numpy() @ weights - fees.to_numpy() @ cp.abs(weights)

    found = dz.frontier(WINDOW, dz.Optimizer(payoff=after_fees), 3)
    expected = dz.frontier(WINDOW - fees, dz.Optimizer(), 3)
    np.testing.assert_allclose(found[["mean", "risk"]], expected[["mean", "risk"]], atol=1e-6)


def fee(weights):
    return 1e-4 * cp.norm1(weights)


LINEAR_PAYOFFS = {
    "doubled": (2, lambda weights, rows: 2 * rows @ weights),
    "by asset": (np.arange(1, 7), lambda weights, rows: rows * np.arange(1, 7) @ weights),
    "row by row": (3, lambda weights, rows: cp.hstack([3 * row @ weights for row in rows])),
    "taxed": (0.8, lambda weights, rows: 0.8 * (rows @ weights - fee(weights))),
    "halved": (0.5, lambda weights, rows: (rows @ weights - np.ones(len(rows)) * fee(weights)) / 2),
}


@pytest.mark.parametrize(("slope", "payoff"), LINEAR_PAYOFFS.values(), ids=LINEAR_PAYOFFS)
@pytest.mark.parametrize("benchmark", [0, WINDOW["AAPL"] / 10], ids=["volatility", "tracking error"])
def test_a_limit_is_on_the_deviation_of_a_linear_payoff(slope, payoff, benchmark):
    limit = dz.MaxTrackingError(0.05, benchmark) if np.ndim(benchmark) else dz.MaxVolatility(0.05)
    optimizer = dz.Optimizer(
        constraints=[CASH, limit],
        maximize="mean",
        payoff=lambda weights, returns: payoff(weights, returns.to_numpy()),
    )
    earned = slope * WINDOW @ optimizer.solve(WINDOW).weights - benchmark
    assert earned.std(ddof=0) * 252**0.5 == pytest.approx(0.05, rel=1e-5)


@pytest.mark.parametrize("exposure", [dz.Exposure(net=100), dz.Exposure(gross=160)], ids=repr)
def test_an_exposure_in_percent_is_named(exposure):
    assert "times the capital" in dz.Optimizer(constraints=exposure).solve(WINDOW).warnings["Exposure"]
