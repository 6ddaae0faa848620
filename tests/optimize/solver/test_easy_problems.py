"""Problems that are easy in principle, and whose numbers are tiny, huge or zero."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.optimize.solver import methods
from drsr_zipline.risk import clarabel

WINDOW = dz.example_prices().pct_change().tail(250)
KINDS = ["kl", "burg", "j", "chi2", "modified_chi2", "hellinger", "variation"]


def divergence(kind, radius):
    return dz.ShortfallRisk(ambiguity=dz.Divergence(kind, radius))


@pytest.mark.parametrize("digits", [4, 6, 10])
@pytest.mark.parametrize("stocks", [["KO"], ["KO", "PG", "XOM"]])
def test_cash_funds(digits, stocks):
    prices = pd.DataFrame(100 * np.array([1.0001, 1.00011, 1.00012]) ** np.arange(251)[:, None]).round(digits)
    funds = prices.pct_change()[1:].set_axis(WINDOW.index).add_prefix("fund ")
    for returns in (funds, WINDOW[stocks].join(funds)):
        risk = dz.ShortfallRisk(dz.Expectile(0.99), ambiguity=dz.Divergence("kl", 0.05))
        assert dz.Optimizer(risk).solve(returns).risk == pytest.approx(-1.2e-4, abs=1e-6)
        assert dz.recommended().solve(returns).weights[funds.columns].sum() > 0.9


def test_money_funds_earn_returns_and_pennies_are_prices():
    values = 0.007 + 5e-5 * np.random.default_rng(1).normal(size=(60, 3)).cumsum(0)
    monthly, daily = (
        pd.DataFrame(values, pd.date_range("2000-01-31", periods=60, freq=f)) for f in ("ME", "B")
    )
    assert dz.Optimizer().solve(monthly).mean == pytest.approx(monthly.mean().max())
    with pytest.raises(dz.InputError, match="look like prices"):
        dz.Optimizer().solve(daily)


@pytest.mark.parametrize("kind", KINDS)
def test_tiny_probabilities_on_both_paths(kind):
    both = [
        dz.Optimizer(divergence(kind, 0.05), scenarios=[dz.AgeWeights(2)], path=path).solve(
            WINDOW.iloc[:, :8]
        )
        for path in ("auto", "conic")
    ]
    assert both[0].risk == pytest.approx(both[1].risk, abs=1e-7)


@pytest.mark.parametrize(
    ("kind", "moved"),
    [
        ("burg", 1 - np.exp(-0.1)),
        ("chi2", 0.1 / 1.1),
        ("hellinger", 1 - 0.95**2),
        ("variation", 0.05),
        ("kl", 0),
        ("j", 0),
        ("modified_chi2", 0),
    ],
)
def test_the_mass_that_can_move_to_a_row_of_probability_zero(kind, moved):
    """With two rows, the distance of (1 - m, m) from (1, 0) has a closed form."""
    risk = dz.ShortfallRisk(dz.Expectile(0.5), ambiguity=dz.Divergence(kind, 0.1))
    assert risk.evaluate([0.0, -0.1], [1], probabilities=[1, 0]) == pytest.approx(0.1 * moved, abs=1e-10)


@pytest.mark.parametrize("radius", [1e-8, 1e-14])
@pytest.mark.parametrize("kind", KINDS[:-1])
def test_a_tiny_radius_on_the_conic_path(kind, radius):
    risks = [
        dz.Optimizer(divergence(kind, radius), path=path).solve(WINDOW.iloc[:, :6]).risk
        for path in ("auto", "conic")
    ]
    assert risks[0] == pytest.approx(risks[1], abs=1e-7)


@pytest.mark.parametrize("error", [0.002, 0.0002])
@pytest.mark.parametrize("form", ["square", "norm", "own variable"])
def test_a_small_custom_cap_binds_exactly(error, form):
    root = np.linalg.cholesky(WINDOW.cov().to_numpy()).T
    cap = error**2 / 252

    def build(x, returns):
        moves = root @ (x - 0.05)
        t = cp.Variable()
        forms = {"square": cp.sum_squares(moves) <= cap, "norm": cp.norm(moves) <= cap**0.5}
        return forms.get(form, [cp.quad_form(x - 0.05, root.T @ root) <= t, t <= cap])

    weights = dz.Optimizer(constraints=[dz.Custom(build)]).solve(WINDOW).weights
    assert (WINDOW @ (weights - 0.05)).var() == pytest.approx(cap, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_limits_and_objectives_mean_the_same_in_any_unit(unit):
    sizes = np.geomspace(0.02, 2, 20)
    mean = WINDOW.mean().to_numpy()

    def answers(unit):
        optimizers = [
            dz.recommended([dz.FactorLimits(unit * sizes, lower=0.8 * unit)]),
            dz.recommended([dz.Custom(lambda x, _: unit * sizes @ x >= 0.8 * unit)]),
            dz.Optimizer(maximize=lambda x, _: unit * (mean @ x - cp.sum_squares(x) / 100)),
        ]
        return [optimizer.solve(WINDOW).risk for optimizer in optimizers]

    assert answers(unit) == pytest.approx(answers(1), abs=1e-6)
    with pytest.raises(dz.InfeasibleError, match=f"and {2 * unit:.4g};".replace("+", r"\+")):
        dz.Optimizer(constraints=[dz.FactorLimits(unit * sizes, lower=3 * unit)]).solve(WINDOW)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(
    "limit",
    [
        lambda x, u: cp.abs(x - 0.05 * u) <= 0.02 * u,
        lambda x, u: cp.max(x) <= 0.1 * u,
        lambda x, u: cp.norm1(x - 0.05 * u) <= 0.3 * u,
        lambda x, u: cp.SOC(cp.Constant(0.3 * u), x),
        lambda x, u: cp.sum(cp.pos(x - 0.1 * u)) <= 0,
        lambda x, u: cp.sum(cp.square(x)) <= 0.08 * u**2,
        lambda x, u: cp.NonNeg(x[0] - 0.2 * u),
    ],
)
def test_a_custom_limit_on_sums_of_money(limit, unit):
    risks = [
        dz.Optimizer(constraints=[dz.Custom(lambda x, _, u=u: limit(u * x, u))]).solve(WINDOW).risk
        for u in (unit, 1)
    ]
    assert (
        risks[0] == pytest.approx(risks[1], abs=1e-7) and risks[0] > dz.Optimizer().solve(WINDOW).risk + 1e-6
    )


def test_group_floors_that_add_up_to_too_much():
    groups = dz.GroupLimits(dict(zip(WINDOW, np.arange(20) % 4, strict=True)), lower=0.3)
    with pytest.raises(dz.InfeasibleError, match=r"floors add up to 1\.2,"):
        dz.Optimizer(constraints=[groups]).solve(WINDOW)


@pytest.mark.parametrize("ambiguity", [dz.Moments(), dz.Kantorovich(0.001, 2), dz.Mixture(2)])
def test_no_weight_is_dust(ambiguity):
    weights = dz.Optimizer(dz.ShortfallRisk(ambiguity=ambiguity), path="conic").solve(WINDOW).weights
    assert (weights == 0).any() and weights[weights != 0].min() > 1e-9


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": [dz.Custom(lambda x, _: cp.FiniteSet(x[0], [0, 0.5]))]},
        {"maximize": lambda x, _: -cp.abs(x[0] - cp.Variable(integer=True))},
    ],
)
def test_integers_are_refused(options):
    with pytest.raises(dz.InputError, match="integer"):
        dz.Optimizer(**options).solve(WINDOW)


def test_the_size_limit_counts_added_rows_and_groups():
    with pytest.raises(dz.InputError, match="24,000,000 rows by 1 assets"):
        dz.Optimizer(scenarios=[dz.Mirror()] * 6).solve(np.zeros((375_000, 1)))
    with pytest.raises(dz.InputError, match="5,000 groups"):
        dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Mixture(5000))).solve(np.zeros((5000, 1)))


def test_a_cone_program_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(clarabel, "_BYTES_PER_ENTRY", 1e12)
    with pytest.raises(dz.InputError, match="GB where there are"):
        dz.Optimizer(path="conic").solve(WINDOW)


def test_a_failure_blames_a_wild_return_only_if_there_is_one(monkeypatch):
    monkeypatch.setattr(methods, "solve", lambda *_, **__: None)
    for returns, wild in ((WINDOW, False), (WINDOW.assign(KO=np.eye(250)[9] * 40), True)):
        with pytest.raises(dz.SolverError) as caught:
            dz.Optimizer().solve(returns)
        assert ("wild return: 40 for 'KO'" in str(caught.value)) == ("wild" in str(caught.value)) == wild


def test_threads_leave_the_warning_filters_alone():
    risk = dz.ShortfallRisk(ambiguity=dz.Divergence("kl", 0.05, cells=9))
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda k: dz.Optimizer(risk, path="conic").solve(WINDOW[k:]), range(16)))
    assert [each for each in warnings.filters if each[0] == "ignore" and each not in before] == []
