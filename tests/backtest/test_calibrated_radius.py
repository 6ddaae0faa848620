"""A calibrated radius follows its rule, keeps the certificate on any sequence, and sees only the past."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from zipline import api

import drsr_zipline as dz
from drsr_zipline.report import records

BALL = dz.Kantorovich(dz.CalibratedRadius(), norm=2, units="volatility")
RISK = dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=BALL)
LONG_SHORT = dz.Exposure(net=1, gross=2)
LOOKBACK = 40
START = 0.25 * np.sqrt(4 / LOOKBACK)
ETA = 0.6 / 252


def market(seed, days=300):
    """Return four assets that are calm for one window, and wild as soon as it has seen nothing else."""
    rng = np.random.default_rng(seed)
    size = np.where(np.arange(days) % 50 < 40, 0.005, 0.02)
    moves = size[:, None] * rng.standard_t(4, (days, 4))
    return pd.DataFrame(moves.clip(-0.3, 0.3), pd.bdate_range("2001", periods=days), list("ABCD"))


def walk(returns, optimizer=None, **options):
    optimizer = optimizer or dz.Optimizer(RISK, LONG_SHORT)
    return dz.walk_forward(returns, optimizer, **{"lookback": LOOKBACK, "every": 10} | options)


def last_certificates(run, cash=0.0):
    """Return for each row the risk over cash of the last solve before it."""
    certified = run.rebalances["risk"] - cash
    return certified.reindex(certified.index.union(run.returns.index)).ffill().shift()[run.returns.index]


def expectile_errors(returns, certified):
    shortfall = -returns - certified
    return np.maximum(0.9 * shortfall, 0.1 * shortfall) / (0.1 * certified)


def radii_by_the_rule(errors, decision_days):
    theta = 0.0
    thetas = {decision_days[0]: theta}
    for day, error in errors.items():
        theta = max(theta + ETA * error, -2)
        thetas[day] = theta
    return START * np.exp(pd.Series(thetas)[decision_days])


def second_solve(earned, optimizer=None, **options):
    """Solve on a window, and again once the portfolio has earned these returns."""
    optimizer = optimizer or dz.Optimizer(RISK, LONG_SHORT)
    returns = market(0, LOOKBACK + len(earned))
    first = optimizer.solve(returns[:LOOKBACK], **options)
    realised = pd.Series(earned, returns.index[LOOKBACK:])
    return optimizer.solve(returns.tail(LOOKBACK), realised=realised, previous=first.limits)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("options", [{}, {"lag": 1, "cost": 0.001}])
def test_the_radius_follows_the_rule(seed, options):
    run = walk(market(seed), **options)
    errors = expectile_errors(run.returns, last_certificates(run))
    np.testing.assert_allclose(run.rebalances["radius"], radii_by_the_rule(errors, run.rebalances.index))
    assert run.rebalances["radius"].max() > 1.5 * START


def test_under_the_papers_loss_an_error_is_relative_to_a_tenth_of_the_volatility_or_more():
    def loss_over_level(amount):
        return np.maximum(0.05 * amount + 1, 4 * amount + 2) - 1

    returns = market(0, 50) / 5 + 0.002
    optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=BALL))
    first = optimizer.solve(returns[:LOOKBACK])
    earned = returns[LOOKBACK:] @ first.weights
    second = optimizer.solve(returns.tail(LOOKBACK), realised=earned, previous=first.limits)

    assert first.risk_over_cash < 0
    least = (returns[:LOOKBACK] @ first.weights).std(ddof=0) / 10
    errors = loss_over_level(-earned - first.risk) / -loss_over_level(-0.25 - least)
    assert second.radius == pytest.approx(START * np.exp(ETA * errors.sum()))


def test_the_solve_is_the_plain_program_at_the_radius_in_force():
    solution = second_solve([-0.05, 0.01, -0.03])
    window = market(0, LOOKBACK + 3).tail(LOOKBACK).to_numpy()
    weights = cp.Variable(4)
    cash = cp.Variable()
    shortfall = -100 * window @ weights - cash
    worst_move = solution.radius * 0.9 * cp.norm(cp.multiply(100 * window.std(axis=0), weights))
    is_acceptable = cp.mean(cp.maximum(0.9 * shortfall, 0.1 * shortfall)) + worst_move <= 0
    program = cp.Problem(cp.Minimize(cash), [is_acceptable, cp.sum(weights) == 1, cp.norm1(weights) <= 2])
    assert solution.radius > 1.1 * START
    assert solution.risk == pytest.approx(program.solve(cp.CLARABEL) / 100, rel=1e-5)


def test_once_it_has_learnt_the_certificate_holds_where_saas_does_not():
    def realised_over_certified(run):
        losses = (-run.returns / last_certificates(run)).tail(1250)
        return brentq(lambda k: np.maximum(0.9 * (losses - k), 0.1 * (losses - k)).mean(), 0, 50)

    returns = market(3, 2500)
    optimizer = dz.Optimizer(RISK, LONG_SHORT)
    assert realised_over_certified(walk(returns, optimizer, every=25)) == pytest.approx(1, abs=0.05)
    assert realised_over_certified(walk(returns, optimizer.baseline(), every=25)) > 1.5


def test_the_future_changes_no_past_weight():
    returns = market(0, 200)
    ours = walk(returns).weights
    theirs = walk(pd.concat([returns[:150], 3 * returns[150:]])).weights
    assert ours[: returns.index[149]].equals(theirs[: returns.index[149]]) and not ours.equals(theirs)


def test_a_live_user_gets_the_radius_of_the_backtest():
    returns = market(1, 150)
    run = walk(returns, lag=1)
    optimizer = dz.Optimizer(RISK, LONG_SHORT)
    policy = dz.Policy(optimizer, lookback=LOOKBACK)
    limits = None
    state = dz.State()
    for day, radius in run.rebalances["radius"].items():
        earned = run.returns[:day]
        solution = optimizer.solve(returns[:day].tail(LOOKBACK), realised=earned, previous=limits)
        decision = policy.decide(returns[:day], realised=earned, state=state)
        assert [solution.radius, decision.solution.radius] == pytest.approx([radius, radius], rel=1e-5)
        limits = json.loads(json.dumps(solution.limits, default=str))
        state = dz.State.from_json(decision.state.to_json())


def test_zipline_has_the_radius_of_a_walk_forward(walks, run_rule):
    closes = walks(days=160)
    rule = dz.Rebalancer(dz.Optimizer(RISK, LONG_SHORT), lookback=30, min_trade=0, cash_reserve=0)
    perf = run_rule(closes, rule, api.date_rules.week_start(), capital=1e8)
    radii = records.rebalances(perf)["radius"].dropna()
    days = radii.index.tz_localize(None).normalize()
    run = walk(closes.pct_change()[1:], lookback=30, every=days, lag=1)
    np.testing.assert_allclose(radii, run.rebalances["radius"], rtol=1e-3)
    assert radii.max() > 1.02 * radii.min() and records.parts(perf) == {"ambiguity"}


def test_a_calm_spell_shrinks_it_only_so_far():
    calm = second_solve([0.02] * 400)
    assert calm.radius == pytest.approx(START * np.exp(-2))


def test_an_absurd_loss_leaves_a_radius_that_can_be_solved():
    returns = market(0, LOOKBACK + 1)
    optimizer = dz.Optimizer(RISK, dz.Exposure(net=1e-3))
    first = optimizer.solve(returns[:LOOKBACK])
    earned = pd.Series(-0.5, returns.index[-1:])
    solution = optimizer.solve(returns[1:], realised=earned, previous=first.limits)
    assert solution.radius == pytest.approx(1000 * START)
    assert "at its most" in solution.warnings["calibrated radius"]


def test_under_a_flat_loss_it_stops_short_of_an_infinite_risk():
    flat = dz.Optimizer(dz.ShortfallRisk(dz.Power(1), level=0.001, ambiguity=BALL))
    solution = second_solve([-0.2, 0.001, -0.2, 0.001, 0.001, -0.2, 0.001, -0.2, 0.001], flat)
    assert solution.radius > START and "could not widen further" in solution.warnings["calibrated radius"]
    with pytest.raises(dz.InputError, match="infinite"):
        dz.Optimizer(flat.risk.with_radius(1.25 * solution.radius)).solve(solution.scenarios)


def test_rows_in_cash_teach_nothing():
    assert second_solve([0.0] * 10).radius == pytest.approx(START)
    assert second_solve([-0.03, 0, 0, 0.01]).radius == pytest.approx(second_solve([-0.03, 0.01]).radius)


def test_the_certificate_of_cash_learns_nothing_from_the_sale_of_the_old_holdings():
    in_cash = dz.Optimizer(RISK, dz.Exposure(net=(0, 1)))
    assert second_solve([-0.02], in_cash, holdings=0.25).radius == pytest.approx(START)


def test_the_day_on_which_a_large_book_is_sold_does_not_swamp_the_rest():
    tiny = dz.Optimizer(RISK, dz.Exposure(net=1e-3))
    assert START < second_solve([-0.005], tiny, holdings=0.25).radius < 2 * START


def test_returns_from_before_the_first_certificate_do_not_count():
    returns = market(0, 60)
    optimizer = dz.Optimizer(RISK)
    first = optimizer.solve(returns[:50])
    radii = [
        optimizer.solve(returns, realised=earned, previous=first.limits).radius
        for earned in (returns["A"], returns["A"][50:])
    ]
    assert radii[0] == radii[1]


def test_returns_with_no_certificate_get_a_warning():
    returns = market(0, LOOKBACK)
    solution = dz.Optimizer(RISK).solve(returns, realised=returns["A"])
    assert (
        solution.radius == pytest.approx(START) and "starts afresh" in solution.warnings["calibrated radius"]
    )


def test_leaving_out_the_realised_returns_gets_a_warning():
    returns = market(0, 70)
    policy = dz.Policy(dz.Optimizer(RISK), lookback=LOOKBACK)
    state = policy.decide(returns[:50]).state
    assert "no realised return for 20 of the 20 rows" in policy.decide(returns, state=state).note
    assert "for 18 of the 20 rows" in policy.decide(returns, state=state, realised=returns["A"][-2:]).note
    assert policy.decide(returns, state=state, realised=returns["A"]).note == ""


def test_a_portfolio_that_is_its_benchmark_gets_a_warning():
    solution = dz.Optimizer(RISK, benchmark="equal").solve(market(0, LOOKBACK))
    assert "is its benchmark" in solution.warnings["calibrated radius"]


def test_drift_and_costs_do_not_swamp_a_portfolio_that_is_nearly_its_benchmark():
    optimizer = dz.Optimizer(RISK, dz.Bounds(upper={"A": 0.249}), benchmark="equal")
    run = walk(market(0, 100), optimizer, lag=1, cost=0.001)
    assert START < run.rebalances["radius"].iloc[-1] < 3 * START and run.limits.empty


def test_dropping_it_gets_a_warning():
    learnt = second_solve([-0.05]).limits
    solution = dz.Optimizer().solve(market(0), previous=learnt)
    assert "calibrated radius is not in this solve" in solution.warnings["calibration ended"]


def test_against_a_benchmark_it_follows_the_return_over_that():
    returns = market(2, 200)
    optimizer = dz.Optimizer(RISK, benchmark=returns["A"] / 2 + market(5, 200)["A"] / 2)
    run = walk(returns, optimizer)
    active = (run.returns - optimizer.benchmark).dropna()
    errors = expectile_errors(active, last_certificates(run))
    np.testing.assert_allclose(run.rebalances["radius"], radii_by_the_rule(errors, run.rebalances.index))


def test_it_learns_beside_a_calibrated_volatility():
    limits = [dz.Exposure(net=(0, 1)), dz.MaxVolatility(0.06, calibrated=True)]
    run = walk(market(0), dz.Optimizer(RISK, limits, maximize=[1, 2, 3, 4]))
    assert run.limits["volatility"].min() < 0.05 and run.rebalances["radius"].max() > 1.5 * START


def test_with_no_history_it_is_its_starting_radius():
    window = market(0, LOOKBACK)
    fixed = RISK.with_radius(START)
    assert RISK.evaluate(window, [0.25] * 4) == pytest.approx(fixed.evaluate(window, [0.25] * 4))
    assert dz.frontier(window, dz.Optimizer(RISK), points=3).attrs["radius"] == pytest.approx(START)
    assert dz.Optimizer(RISK, scenarios=dz.Mirror()).solve(window).radius == pytest.approx(START)


@pytest.mark.parametrize(
    ("loss", "ball", "words"),
    [
        (dz.Expectile(0.9), dz.Kantorovich(BALL.radius), "norm=2.*not Kantorovich.*norm=1"),
        (dz.Expectile(0.9), dz.Kantorovich(BALL.radius, norm=2), "not Kantorovich.*units='returns'"),
        (dz.Expectile(0.9), dz.Divergence("kl", BALL.radius), "not Divergence"),
        (dz.Expectile(0.9), dz.Kantorovich(BALL.radius, 2, dz.Box(-1, 1), units="volatility"), "no support"),
        (dz.Exponential(30), BALL, "piecewise-linear loss, not Exponential"),
        (dz.Power(2), BALL, "piecewise-linear loss, not Power"),
    ],
)
def test_another_ball_or_a_smooth_loss_is_refused_by_name(loss, ball, words):
    with pytest.raises(dz.InputError, match=f"CalibratedRadius.*{words}"):
        dz.ShortfallRisk(loss, ambiguity=ball)


def test_a_calibrated_limit_on_the_same_risk_stops_a_backtest():
    with pytest.raises(dz.InputError, match="CalibratedRadius and a calibrated MaxRisk"):
        walk(market(0), constraints=dz.MaxRisk(0.01, calibrated=True))
