"""Scenario models, against the same steps written out in pandas."""

import pickle

import numpy as np
import pandas as pd
import pytest
import textbook
from pytest import approx

import drsr_zipline as dz

RETURNS = textbook.window(80, 4)
FORECAST = {"AAA": 3e-4, "BBB": -1e-4, "CCC": 0.0, "DDD": 5e-4}
SETS = [
    dz.Empirical(),
    dz.Kantorovich(1e-3),
    dz.Kantorovich(0.1, 2, units="volatility"),
    dz.Kantorovich(1e-3, support=dz.Box(-1, 1)),
    dz.Divergence("kl", 0.05),
    dz.Divergence("variation", 0.1, cells=20),
    dz.Mixture(3),
    dz.Moments(0.01, 1.1),
]


def solved(*steps, returns=RETURNS, ambiguity=SETS[0], **options):
    return dz.Optimizer(dz.ShortfallRisk(ambiguity=ambiguity), scenarios=steps).solve(returns, **options)


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_shrunk_means_give_the_plain_program_on_shifted_returns(share):
    expected = textbook.least_risk(RETURNS - share * RETURNS.mean())
    assert solved(dz.ShrinkMeans(share)).risk == approx(expected, abs=1e-7)


def test_forecasts_come_as_values_a_function_or_a_table_that_is_never_read_ahead():
    end, day = RETURNS.index[-1], np.timedelta64(1, "D")
    table = pd.DataFrame([dict.fromkeys(FORECAST, 0.5), FORECAST, dict.fromkeys(FORECAST, 0.1)])
    table.index = [end + day, end - day, end - 9 * day]
    expected = RETURNS - RETURNS.mean() + pd.Series(FORECAST)
    for given in (FORECAST, list(FORECAST.values()), lambda window: FORECAST, table):
        pd.testing.assert_frame_equal(solved(dz.ForecastMeans(given)).scenarios, expected)


def test_age_weights_are_pandas_exponential_weights_times_the_given_probabilities():
    solution = solved(dz.AgeWeights(20))
    assert solution.probabilities @ RETURNS.to_numpy() == approx(RETURNS.ewm(halflife=20).mean().iloc[-1])
    twice = solved(dz.AgeWeights(20), probabilities=solution.probabilities)
    assert twice.probabilities.to_numpy() == approx(solved(dz.AgeWeights(10)).probabilities.to_numpy())


def test_current_volatility_is_its_recursion():
    moves = RETURNS - RETURNS.mean()
    sizes = moves.where(moves > 0, -3 * moves)
    recent, levels = sizes.mean(), []
    for _, size in sizes.iterrows():
        recent = size + 0.5 ** (1 / 10) * (recent - size)
        levels.append(0.7 * recent + 0.3 * sizes.mean())
    rescaled = moves / np.array(levels) * levels[-1]
    found = solved(dz.CurrentVolatility(10, 0.7, 3)).scenarios
    pd.testing.assert_frame_equal(found, rescaled - rescaled.mean() + RETURNS.mean())


def test_current_volatility_finds_the_latest_regime_and_leaves_a_constant_alone():
    noise = np.random.default_rng(0).normal(size=(2000, 2))
    returns = np.column_stack([noise * np.repeat([[0.01, 0.03], [0.03, 0.01]], 1000, axis=0), np.zeros(2000)])
    found = solved(dz.CurrentVolatility(60, 1, 1), returns=returns).scenarios.std()
    assert found.tolist() == approx([0.03, 0.01, 0], rel=0.15)


@pytest.mark.parametrize("share", [0, 0.4, 1, None])
def test_shrunk_correlations_are_the_blend_and_keep_means_variances_and_column_order(share):
    own = RETURNS.corr().to_numpy()
    pairs = own[np.triu_indices(4, 1)]
    found = solved(dz.ShrinkCorrelations(share), returns=RETURNS.assign(CASH=-0.01)).scenarios
    assert (found.pop("CASH") == -0.01).all()
    backwards = solved(dz.ShrinkCorrelations(share), returns=RETURNS.iloc[:, ::-1]).scenarios
    pd.testing.assert_frame_equal(found, backwards.iloc[:, ::-1])
    pd.testing.assert_frame_equal(found.agg(["mean", "std"]), RETURNS.agg(["mean", "std"]))
    share = min(np.mean((1 - pairs**2) ** 2) / 80 / pairs.var(), 1) if share is None else share
    assert found.corr().to_numpy() == approx(own + share * (pairs.mean() - own) * (1 - np.eye(4)))


@pytest.mark.parametrize(("rows", "groups", "most"), [(250, 1, 0.3), (250, 2, 1.05), (30, 1, 0.8)])
def test_the_default_share_removes_noise_and_keeps_real_groups(rows, groups, most):
    truth = 0.6 * np.kron(np.eye(groups), np.ones((40 // groups,) * 2)) + 0.4 * np.eye(40)
    returns = pd.DataFrame(0.01 * np.random.default_rng(1).multivariate_normal(np.zeros(40), truth, rows))
    found = solved(dz.ShrinkCorrelations(), returns=returns).scenarios
    before, after = ((frame.corr() - truth).to_numpy()[np.triu_indices(40, 1)] for frame in (returns, found))
    assert after.std() < most * before.std()


def test_aggregated_scenarios_are_price_ratios_and_scale_the_forecast():
    prices = pd.concat([RETURNS[:1] * 0 + 1, (1 + RETURNS).cumprod()])
    pd.testing.assert_frame_equal(
        solved(dz.Aggregate(5)).scenarios, prices.pct_change(5).iloc[5:], check_freq=False
    )
    means = solved(dz.Aggregate(5), dz.ForecastMeans(FORECAST)).scenarios.mean()
    assert means.to_dict() == approx({ticker: 5 * mean for ticker, mean in FORECAST.items()})


def test_a_row_of_probability_zero_is_in_no_aggregated_scenario():
    mass = np.where(np.arange(80) == 40, 0, 1 / 79)
    found = solved(dz.Aggregate(5), probabilities=mass).probabilities
    assert list(found.index[found == 0]) == list(RETURNS.index[40:45]) and found.sum() == approx(1)


def test_mirroring_keeps_two_moments_removes_the_third_and_adds_no_observations():
    found = solved(dz.Mirror()).scenarios
    assert found.mean().to_numpy() == approx(RETURNS.mean().to_numpy())
    assert found.cov(ddof=0).to_numpy() == approx(RETURNS.cov(ddof=0).to_numpy())
    assert found.skew().abs().max() < 1e-10 < RETURNS.skew().abs().min()
    ball = dz.Kantorovich(dz.Confidence(0.9, c1=2, c2=1e4))
    assert solved(dz.Mirror(), ambiguity=ball).radius == approx(solved(ambiguity=ball).radius)


@pytest.mark.parametrize("ambiguity", SETS, ids=repr)
@pytest.mark.parametrize("last", [dz.Mirror(), dz.Aggregate(3)], ids=repr)
def test_every_set_certifies_the_distribution_that_the_solution_names(ambiguity, last):
    steps = dz.CurrentVolatility(), last, dz.AgeWeights(40), dz.ShrinkCorrelations(), dz.ShrinkMeans(0.5)
    solution = pickle.loads(pickle.dumps(solved(*steps, ambiguity=ambiguity)))
    risk, mass = dz.ShortfallRisk(ambiguity=ambiguity), solution.probabilities
    assert risk.evaluate(solution.scenarios, solution.weights, probabilities=mass) == approx(solution.risk)
    plain = dz.Optimizer(risk, path="conic").solve(solution.scenarios, probabilities=mass)
    assert solution.risk == approx(plain.risk, abs=2e-7)
    assert solution.distribution.endswith("80 rows by " + ", then ".join(map(repr, steps)))
    assert solved(ambiguity=ambiguity).distribution == "the window's 80 rows"


def test_mixture_labels_follow_their_rows():
    labels = np.arange(80) % 3
    solution = solved(dz.Mirror(), ambiguity=dz.Mixture(labels))
    earned = solution.scenarios @ solution.weights
    risks = [textbook.shortfall(dz.PiecewiseLinear(), 1, earned[labels.repeat(2) == k]) for k in range(3)]
    assert solution.risk == approx(max(risks))


@pytest.mark.parametrize("periods", [1, 4])
def test_cross_validation_models_the_training_rows_and_scores_what_happened(periods):
    seen, radii = [], [0, 0.002, 0.01, 0.05]

    def half_the_mean(window):
        seen.append(list(window.index))
        return window.mean() / 2

    steps = dz.ForecastMeans(half_the_mean), dz.CurrentVolatility(), dz.Aggregate(periods)
    solution = solved(*steps, ambiguity=dz.Kantorovich(dz.CrossValidated(radii, 4)))
    blocks = np.split(RETURNS.index, 4)
    assert seen == [list(RETURNS.index), *(list(RETURNS.index.drop(block)) for block in blocks)]

    def score(radius):
        earned = []
        for block in blocks:
            weights = solved(*steps, returns=RETURNS.drop(block), ambiguity=dz.Kantorovich(radius)).weights
            earned += [np.expm1(np.log1p(RETURNS.loc[block]).rolling(periods).sum().dropna()) @ weights]
        return textbook.shortfall(dz.PiecewiseLinear(), 1, pd.concat(earned))

    assert solution.radius == min(radii, key=score)


def test_the_frontier_and_the_mean_target_use_the_forecasts():
    optimizer = dz.Optimizer(scenarios=dz.ForecastMeans(FORECAST))
    assert dz.frontier(RETURNS, optimizer, 3)["mean"].iloc[-1] == approx(5e-4, rel=1e-4)
    with pytest.raises(dz.InfeasibleError, match=r"best mean is 0\.00050"):
        dz.Optimizer(None, dz.MinMeanReturn(1e-3), scenarios=dz.ForecastMeans(FORECAST)).solve(RETURNS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dz.ShrinkMeans(2), "between 0 and 1"),
        (lambda: dz.AgeWeights(0), "half_life must be above 0"),
        (lambda: dz.Aggregate(2.5), "whole number"),
        (lambda: solved(dz.ShrinkMeans), "takes steps such as"),
        (lambda: solved(dz.Mirror(), dz.Aggregate(2)), "Put it first"),
        (lambda: solved(dz.Aggregate(81)), "at least 81 rows"),
        (lambda: solved(dz.AgeWeights(), returns=RETURNS[::-1]), "oldest first"),
        (lambda: solved(dz.ForecastMeans({"AAA": 0.0})), "no value for 'BBB'"),
        (lambda: solved(dz.ForecastMeans(5)), "not percentages"),
        (lambda: solved(dz.ForecastMeans(RETURNS.shift(400, "D"))), "no forecast on or before"),
        (lambda: solved(dz.ForecastMeans(RETURNS.tz_localize("UTC"))), "no time zone"),
        (lambda: dz.Optimizer(maximize="mean", scenarios=dz.ShrinkMeans()).solve(RETURNS), "leave none"),
        (lambda: dz.frontier(RETURNS, dz.recommended()), "leave none"),
        (lambda: dz.walk_forward(RETURNS, dz.recommended(dz.MinMeanReturn(1e-4)), lookback=50), "leave none"),
        (
            lambda: solved(dz.ForecastMeans(FORECAST), *dz.recommended().scenarios),
            "would erase ForecastMeans",
        ),
        (lambda: solved(dz.ForecastMeans(RETURNS.assign(BBB=np.nan))), r"'BBB' for [\d-]+ is NaN"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(dz.InputError, match=message):
        call()


@pytest.mark.parametrize("ruled_out", [slice(0, 20), slice(30, 50), slice(60, 80)])
def test_rows_of_probability_zero_do_not_sway_the_recommended_model(ruled_out):
    mass = np.full(80, 1 / 60)
    mass[ruled_out] = 0
    wild = RETURNS.mul(np.where(mass > 0, 1, 5), axis=0)
    without = dz.recommended().solve(RETURNS[mass > 0])
    assert dz.recommended().solve(wild, probabilities=mass).risk == approx(without.risk, abs=1e-7)


def test_forecasts_and_cost_rates_may_cover_a_wider_market():
    def optimizer(tickers):
        table = pd.DataFrame([FORECAST | {"ZZZ": np.nan}], RETURNS.index[:1])[tickers]
        cost = dz.TradingCost({ticker: ord(ticker[0]) * 1e-5 for ticker in tickers}, 21)
        return dz.Optimizer(scenarios=dz.ForecastMeans(table), cost=cost)

    wide, exact = optimizer(["ZZZ", *FORECAST]), optimizer(list(FORECAST))
    pd.testing.assert_series_equal(wide.solve(RETURNS).weights, exact.solve(RETURNS).weights)
    with pytest.raises(dz.InputError, match="no value for 'AAA'"):
        optimizer(["ZZZ", "BBB", "CCC", "DDD"]).solve(RETURNS)
