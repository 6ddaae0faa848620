"""Each set's risk against its primal worst case, and the approximations and compression of section 3."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import textbook
from pytest import approx

import drsr_zipline as dz
from drsr_zipline.risk.sample import read_sample

RETURNS = textbook.window(24, 3)
X = np.array([0.7, 0.5, -0.2])
LOW = RETURNS.min().to_numpy() - 0.002
HIGH = RETURNS.max().to_numpy() + 0.002
BOX = np.vstack([np.eye(3), -np.eye(3)]), np.concatenate([HIGH, -LOW])
NORMALS = np.array([[-1, -1, 0], [-2, 0, 1], [0, -1, -1], [1, 1, 1], [0, -1, 2.0]])
POLYHEDRON = NORMALS, (RETURNS.to_numpy() @ NORMALS.T).max(axis=0) + 0.002
SUPPORTS = {
    "none": (None, None),
    "box": (dz.Box(LOW, HIGH), BOX),
    "polyhedron": (dz.Polyhedron(*POLYHEDRON), POLYHEDRON),
}


@pytest.mark.parametrize("kind", textbook.DISTANCES)
@pytest.mark.parametrize("radius", [0.02, 1.5])
@pytest.mark.parametrize(("loss", "level"), [(dz.PiecewiseLinear(), 1), (dz.Exponential(20), 0.5)])
def test_divergence_worst_case_just_meets_the_level(kind, radius, loss, level):
    t = dz.ShortfallRisk(loss, level, dz.Divergence(kind, radius)).evaluate(RETURNS, X)
    assert textbook.divergence_mean(loss(-RETURNS @ X - t), kind, radius) == approx(level, abs=1e-7)


@pytest.mark.parametrize(("kind", "radius"), [("kl", 4), ("modified_chi2", 30), ("variation", 2)])
def test_a_ball_that_holds_every_distribution_gives_the_worst_day(kind, radius):
    risk = dz.ShortfallRisk(ambiguity=dz.Divergence(kind, radius))
    assert risk.evaluate(RETURNS, X) == approx(0.25 - (RETURNS @ X).min(), abs=1e-9)


@pytest.mark.parametrize("support", SUPPORTS)
@pytest.mark.parametrize("norm", [1, 2, "max"])
@pytest.mark.parametrize("radius", [5e-4, 0.01])
def test_kantorovich_worst_case_just_meets_the_level(support, norm, radius):
    polytope, faces = SUPPORTS[support]
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(radius, norm, polytope))
    t = risk.evaluate(RETURNS, X)
    assert textbook.transport_loss(RETURNS, X, t, radius, norm, faces) == approx(1, abs=1e-7)
    if polytope and radius == 0.01:  # the support binds, so this is no repeat of the case without one
        assert t < dz.ShortfallRisk(ambiguity=dz.Kantorovich(radius, norm)).evaluate(RETURNS, X) - 1e-4


@pytest.mark.parametrize("norm", [1, 2, "max"])
def test_a_ball_that_fills_its_box_gives_the_worst_corner(norm):
    solution = dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Kantorovich(1, norm, dz.Box(LOW, HIGH)))).solve(
        RETURNS
    )
    assert solution.risk_over_cash == approx(-LOW.max(), abs=1e-7)


def test_a_polyhedron_by_ticker_ignores_column_order():
    labelled = dz.Polyhedron(pd.DataFrame(NORMALS, columns=RETURNS.columns).iloc[:, ::-1], POLYHEDRON[1])
    t = dz.ShortfallRisk(ambiguity=dz.Kantorovich(0.01, 1, labelled)).evaluate(RETURNS, X)
    assert textbook.transport_loss(RETURNS, X, t, 0.01, 1, POLYHEDRON) == approx(1, abs=1e-7)


@pytest.mark.parametrize("gammas", [None, (0, 1), (0.05, 1.3), (2, 0.5)])
def test_moments_match_the_full_sdp(gammas):
    risk = dz.ShortfallRisk(ambiguity=dz.Moments(*gammas or ()))
    moments = RETURNS.mean(), RETURNS.cov(ddof=0)
    assert risk.evaluate(RETURNS, X) == approx(textbook.moment_sdp(*moments, gammas, X), abs=1e-7)
    assert dz.Optimizer(risk).solve(RETURNS).risk == approx(textbook.moment_sdp(*moments, gammas), abs=1e-7)


def test_moments_give_the_closed_form_of_an_expectile():
    """The worst expectile for a known mean and deviation follows from Scarf's bound."""
    tau = 0.9
    series = RETURNS @ X
    expected = -series.mean() + series.std(ddof=0) * (2 * tau - 1) / (2 * np.sqrt(tau * (1 - tau)))
    risk = dz.ShortfallRisk(dz.Expectile(tau), ambiguity=dz.Moments())
    assert risk.evaluate(RETURNS, X) == approx(expected, abs=1e-8)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("extra", ["copy", "blend"])
def test_a_redundant_asset_makes_the_covariance_singular_and_changes_nothing(extra, given):
    returns = RETURNS.assign(DDD=RETURNS["AAA"] if extra == "copy" else RETURNS.mean(axis=1))
    ambiguity = dz.Moments(0.05, 1.3, covariance=returns.cov(ddof=0) if given else None)
    best = textbook.moment_sdp(RETURNS.mean(), RETURNS.cov(ddof=0), (0.05, 1.3))
    assert dz.Optimizer(dz.ShortfallRisk(ambiguity=ambiguity)).solve(returns).risk == approx(best, abs=1e-7)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # the SDP stops just short of 1e-9
def test_given_moments_replace_the_window_and_are_read_by_ticker():
    other = 2 * textbook.window(40, 3, seed=1).iloc[:, ::-1]
    risk = dz.ShortfallRisk(ambiguity=dz.Moments(mean=other.mean(), covariance=other.cov()))
    best = textbook.moment_sdp(other.mean(), other.cov())
    solution = dz.Optimizer(risk).solve(RETURNS)
    assert solution.risk == approx(best, abs=1e-7)
    assert solution.weights.idxmax() == "AAA"


LABELS = pd.Series(np.repeat(["a", "b", "c", "d", "e"], [5, 5, 5, 5, 4]), RETURNS.index)


@pytest.mark.parametrize("groups", [5, list(LABELS), LABELS[::-1], lambda index: LABELS[index].to_numpy()])
def test_a_mixture_is_as_risky_as_its_worst_group(groups):
    loss = dz.PiecewiseLinear()
    worst = max(textbook.shortfall(loss, 1, rows) for _, rows in (RETURNS @ X).groupby(LABELS))
    risk = dz.ShortfallRisk(ambiguity=dz.Mixture(groups))
    assert risk.evaluate(RETURNS, X) == approx(worst, abs=1e-10)
    x = cp.Variable(3)
    t = cp.Variable()
    by_group = [textbook.acceptable(rows, x, t) for _, rows in RETURNS.groupby(LABELS)]
    best = textbook.optimum(cp.Minimize(t), by_group + textbook.simplex(x))
    assert dz.Optimizer(risk).solve(RETURNS).risk == approx(best, abs=1e-7)


@pytest.mark.parametrize(("loss", "level"), [(dz.Exponential(20), 1), (dz.Power(2), 1e-4)])
@pytest.mark.parametrize("ambiguity", [dz.Empirical(), dz.Divergence("kl", 0.05)], ids=repr)
def test_inner_and_outer_close_in_on_the_optimum(loss, level, ambiguity):
    def least(loss):
        return dz.Optimizer(dz.ShortfallRisk(loss, level, ambiguity)).solve(RETURNS).risk

    exact = least(loss)
    widths = []
    for pieces in (10, 40):
        lower = least(loss.outer(-0.1, 0.1, pieces))
        upper = least(loss.inner(-0.1, 0.1, pieces))
        assert lower < exact < upper
        widths.append(upper - lower)
    assert widths[1] < widths[0] / 8


@pytest.mark.parametrize("loss", [dz.Exponential(3), dz.Power(1.5), dz.Power(1)], ids=repr)
def test_chords_lie_above_the_loss_on_their_interval_and_tangents_below_everywhere(loss):
    z = np.linspace(-1, 1, 201)
    wide = np.linspace(-3, 3, 201)
    nodes = np.linspace(-1, 1, 8)
    inner = loss.inner(-1, 1, 7)
    outer = loss.outer(-1, 1, 8)
    assert (inner(z) >= loss(z) - 1e-12).all() and (outer(wide) <= loss(wide) + 1e-12).all()
    assert inner(nodes) == approx(loss(nodes)) and outer(nodes) == approx(loss(nodes))


def test_cells_are_cluster_centres_with_their_counts_as_probabilities():
    centres = RETURNS.to_numpy()[:4]
    counts = np.array([12, 6, 4, 2])
    rows = centres.repeat(counts, axis=0) + 1e-5 * np.resize([1, -1], (24, 1))
    whole, compressed = (dz.ShortfallRisk(ambiguity=dz.Divergence("kl", 0.1, cells=m)) for m in (None, 4))
    expected = whole.evaluate(centres, X, probabilities=counts / 24)
    assert compressed.evaluate(rows, X) == approx(expected, abs=1e-10)
    assert whole.evaluate(rows, X) != approx(expected, abs=1e-10)


def test_cells_are_seeded_and_never_more_than_the_rows():
    def value(**options):
        return dz.ShortfallRisk(ambiguity=dz.Divergence("kl", 0.1, **options)).evaluate(RETURNS, X)

    assert value(cells=6) == value(cells=6, seed=0) != value(cells=6, seed=1)
    assert value(cells=24) == value(cells=100) == value()
    assert value(cells=1) == approx(0.25 - (RETURNS @ X).mean())


def test_a_solvers_dust_across_a_face_does_not_cancel_a_scenarios_move():
    ball = dz.Kantorovich(1e-4, "max", dz.Box(RETURNS.min(), RETURNS.max()))
    surface = dz.ShortfallRisk(ambiguity=ball).surface(read_sample(RETURNS))
    row = RETURNS["AAA"].argmin()  # it lies on the lower face of the first asset, and moves in the second
    mass = np.full((2, 24), 1 / 48)
    flows = np.zeros((2, 24, 3))
    flows[1, row, 1] = -1e-3
    clean = surface._cut_from_plan(mass, flows)
    assert clean.slope[1] > surface._cut_from_plan(mass, 0 * flows).slope[1] + 1e-3
    flows[1, row, 0] = -1e-9
    assert surface._cut_from_plan(mass, flows).slope == approx(clean.slope, abs=1e-9)


@pytest.mark.parametrize("ambiguity", [dz.Moments(), dz.Kantorovich(0.005)], ids=repr)
def test_inner_stays_above_outer_where_the_worst_case_leaves_the_interval(ambiguity):
    loss = dz.Exponential(20)
    pair = loss.outer(-0.01, 0.01, 21), loss.inner(-0.01, 0.01, 20)
    lower, upper = (dz.ShortfallRisk(lines, 1, ambiguity).evaluate(RETURNS, X) for lines in pair)
    assert lower - 1e-9 <= upper < lower + 1e-5


@pytest.mark.parametrize("norm", [1, 2, "max"])
def test_a_box_with_no_finite_limit_is_no_support(norm):
    # No scenario reaches this loss's steepest piece, so a cut must move mass that is infinitely far out.
    loss = dz.PiecewiseLinear([0.1, 1, 9], [0, 0, -2])

    def solve(support):
        risk = dz.ShortfallRisk(loss, 0.004, dz.Kantorovich(0.002, norm, support))
        return dz.Optimizer(risk).solve(RETURNS)

    assert solve(dz.Box(-np.inf, np.inf)).risk == approx(solve(None).risk, abs=1e-9)
