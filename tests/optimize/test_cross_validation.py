"""`CrossValidated` against a cross-validation written out in plain cvxpy and SciPy."""

import copy
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

import drsr_zipline as dz
from drsr_zipline.optimize import cross_validation

BALLS = {"kantorovich": dz.Kantorovich, "kl": partial(dz.Divergence, "kl")}
GRIDS = {"kantorovich": [0, 0.001, 0.004, 0.05], "kl": [0.002, 0.03, 0.15, 0.6]}


@pytest.fixture(scope="module")
def window(example_returns):
    """window(day): 90 days of 6 stocks, from that many days into the data."""
    return lambda day=0: example_returns.iloc[day : day + 90, :6]


@pytest.fixture
def tried(monkeypatch):
    """The radius of every fold's solve."""
    calls, solve = [], cross_validation._fit

    def spy(risk, *rest):
        calls.append(risk.radius)
        return solve(risk, *rest)

    monkeypatch.setattr(cross_validation, "_fit", spy)
    return calls


def optimizer_for(*arguments, ball="kantorovich", constraints=(), path="auto", **options):
    risk = dz.ShortfallRisk(ambiguity=BALLS[ball](dz.CrossValidated(*arguments, **options)))
    return dz.Optimizer(risk, constraints, path=path)


def plain_weights(returns, ball, radius, cap):
    """The least-risk weights under the default loss. It works in percent, to be well scaled."""
    rows, assets = returns.shape
    x, t, loss = cp.Variable(assets), cp.Variable(), cp.Variable(rows)
    z = -100 * returns @ x - t
    rules = [x >= 0, x <= cap, cp.sum(x) == 1, loss >= 0.05 * z, loss >= z - 90, loss >= 4 * z + 100]
    if ball == "kantorovich":
        rules.append(cp.mean(loss) + 400 * radius * cp.max(x) <= 0)
    else:
        s, terms = cp.Variable(nonneg=True), cp.Variable(rows)
        rules += [cp.ExpCone(loss + s * radius, s * np.ones(rows), terms), cp.mean(terms) <= s]
    cp.Problem(cp.Minimize(t), rules).solve(solver=cp.CLARABEL)
    return x.value


def plain_choice(returns, ball, blocks, cap=1.0):
    def score(radius):
        gains = np.concatenate(
            [returns[rows] @ plain_weights(np.delete(returns, rows, 0), ball, radius, cap) for rows in blocks]
        )
        lines = [(0.05, 1), (1, 0.1), (4, 2)]
        return brentq(lambda t: np.max([a * (-gains - t) + b for a, b in lines], axis=0).mean() - 1, -1, 1)

    return min(GRIDS[ball], key=lambda radius: round(score(radius), 8))


@pytest.mark.parametrize("ball", BALLS)
@pytest.mark.parametrize(
    ("options", "blocks"),
    [({"folds": 3}, np.arange(90).reshape(3, 30)), ({"holdout": 0.3}, [np.arange(63, 90)])],
    ids=["folds", "holdout"],
)
def test_the_choice_is_that_of_a_plain_cross_validation(window, ball, options, blocks):
    days, optimizer = range(0, 3000, 500), optimizer_for(GRIDS[ball], ball=ball, **options)
    expected = [plain_choice(window(day).to_numpy(), ball, blocks) for day in days]
    assert len(set(expected)) > 1
    assert [optimizer.solve(window(day)).radius for day in days] == expected


@pytest.mark.parametrize("path", ["auto", "conic"])
def test_folds_keep_the_constraints(window, path):
    returns, blocks = window(2000).to_numpy(), np.arange(90).reshape(3, 30)
    expected = plain_choice(returns, "kantorovich", blocks, cap=0.25)
    assert expected != plain_choice(returns, "kantorovich", blocks)
    optimizer = optimizer_for(GRIDS["kantorovich"], 3, constraints=[dz.Bounds(0, 0.25)], path=path)
    assert optimizer.solve(returns).radius == expected


@pytest.mark.parametrize("ball", BALLS)
def test_the_solution_is_that_of_the_chosen_radius(window, ball):
    optimizer = optimizer_for(4, 2, ball=ball)
    solution = optimizer.solve(window())
    fixed = optimizer.risk.with_radius(solution.radius)
    assert solution.risk == pytest.approx(dz.Optimizer(fixed).solve(window()).risk, abs=1e-7)
    assert solution.risk == pytest.approx(fixed.evaluate(window(), solution.weights), abs=1e-9)


def test_a_tie_goes_to_the_smaller_radius(window):
    assert optimizer_for([0.3, 0.1, 0.2]).solve(window()[["AAPL"]]).radius == 0.1


@pytest.mark.parametrize("factor", [1, 0.1])
def test_the_default_kantorovich_grid_scales_with_volatility(window, tried, factor):
    returns = factor * window().iloc[:, :5]
    optimizer_for().solve(returns)
    expected = np.geomspace(0.005, 5, 25) * returns.std(ddof=0).median()
    assert sorted(tried) == pytest.approx(expected.repeat(5))


@pytest.mark.parametrize(("ball", "power"), [("kantorovich", 1), ("kl", 0)])
def test_the_chosen_radius_has_the_units_of_its_ball(window, ball, power):
    # An expectile's risk is proportional to the returns, so their size cannot change which radius wins.
    risk = dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=BALLS[ball](dz.CrossValidated(7, 3)))
    full, tenth = (dz.Optimizer(risk).solve(window(500) * size).radius for size in (1, 0.1))
    assert tenth == pytest.approx(full * 0.1**power)


def test_the_papers_grid(window, tried):
    optimizer_for("paper", holdout=0.2).solve(window())
    thousandths = [0, *range(5, 10), *range(10, 100, 10), *range(100, 1000, 100)]
    assert [1000 * radius for radius in sorted(tried)] == pytest.approx(thousandths)


def test_every_keeps_the_radius_for_that_many_solves(window):
    days = range(0, 700, 100)
    fresh = [optimizer_for(4, 2).solve(window(day)).radius for day in days]
    assert len(set(fresh)) == 7  # the grid follows each window's volatility
    optimizer = optimizer_for(4, 2, every=3)
    assert [optimizer.solve(window(day)).radius for day in days] == [fresh[at - at % 3] for at in range(7)]


def test_a_radius_is_never_carried_back_to_an_earlier_date(window):
    optimizer = optimizer_for(4, 2, every=100)
    later = optimizer.solve(window(1)).radius
    assert optimizer.solve(window(0)).radius == optimizer_for(4, 2).solve(window(0)).radius != later


def test_a_radius_is_not_carried_from_dates_to_unlabelled_rows(window):
    optimizer = optimizer_for(4, 2, every=100)
    optimizer.solve(window(500))
    assert optimizer.solve(window().to_numpy()).radius == optimizer_for(4, 2).solve(window()).radius


def test_a_copy_or_a_new_risk_chooses_again(window):
    optimizer = optimizer_for(4, 2, every=100)
    first = optimizer.solve(window()).radius
    assert copy.copy(optimizer).solve(window(200)).radius == optimizer_for(4, 2).solve(window(200)).radius
    assert optimizer.solve(window(300)).radius == first
    optimizer.risk = optimizer.risk.with_radius(dz.CrossValidated([0.123], every=100))
    assert optimizer.solve(window(400)).radius == 0.123


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("grid", [1, 0.01, True, None, "papers", [], [-0.1], [np.nan], [np.inf], [[0.1]], ["small"]]),
        ("folds", [1, 2.5, "5", None]),
        ("holdout", [0, 1, 20, np.nan, "last"]),
        ("every", [0, 1.5, "monthly"]),
    ],
)
def test_bad_arguments_are_named(name, values):
    for value in values:
        with pytest.raises(dz.InputError, match=name):
            dz.CrossValidated(**{name: value})


@pytest.mark.parametrize(("options", "rows"), [({"folds": 5}, 9), ({"holdout": 0.5}, 3)])
def test_a_window_too_short_to_split_is_refused(window, options, rows):
    with pytest.raises(dz.InputError, match=f"at least {rows + 1} rows"):
        optimizer_for(3, **options).solve(window()[:rows])
    assert optimizer_for(3, **options).solve(window()[: rows + 1]).radius > 0
