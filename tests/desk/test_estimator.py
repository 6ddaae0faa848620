"""`Estimator` in scikit-learn's own tools and checks."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

import drsr_zipline as dz

RETURNS = dz.example_prices().pct_change().iloc[-240:, :6]


def optimizer(radius, cap=1.0):
    return dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Kantorovich(radius)), dz.Bounds(0, cap))


def test_a_search_over_nested_parameters_scores_the_realised_risk():
    given, folds = optimizer(0.5), TimeSeriesSplit(2)
    pipeline = Pipeline([("same", FunctionTransformer()), ("drsr", dz.Estimator(given))])
    grid = {
        "drsr__optimizer__risk__ambiguity__radius": [0.0, 0.01],
        "drsr__optimizer__constraints__0__upper": [0.4],
    }
    search = GridSearchCV(pipeline, grid, cv=folds, n_jobs=2).fit(RETURNS)
    for radius, score in zip([0.0, 0.01], search.cv_results_["split1_test_score"], strict=True):
        earned = RETURNS[160:] @ optimizer(radius, 0.4).solve(RETURNS[:160]).weights
        assert score == pytest.approx(-given.risk.realised(earned), abs=1e-9)
    np.testing.assert_allclose(search.predict(RETURNS), RETURNS @ search.best_estimator_[-1].weights_)
    assert given.risk.radius == 0.5
    with pytest.raises(ValueError, match=r"Invalid parameter.*radios"):
        dz.Estimator(given).set_params(optimizer__risk__ambiguity__radios=1)


class Shrunk(dz.Estimator):
    """The checks' data are not returns, and would rightly be refused as prices or percentages."""

    def _read_table(self, X, reset):
        return 0.01 * np.sin(super()._read_table(X, reset)) - 0.006


def test_scikit_learn_s_checks():
    results = check_estimator(Shrunk(optimizer(0.001)), on_fail=None)
    assert len(results) > 30 and [each["check_name"] for each in results if each["status"] == "failed"] == []


EXPECTILE = dz.ShortfallRisk(dz.Expectile(0.9))


@pytest.mark.parametrize(
    "grid",
    [
        {"optimizer__risk__loss__tau": [0.55, 0.9, 0.99]},
        {"optimizer__risk__level": [0, 0.01]},
        {"optimizer__benchmark": [None, "equal"]},
        {"optimizer": [dz.Optimizer(dz.ShortfallRisk(dz.Exponential(20)), dz.Bounds(1 / 6, 1 / 6))]},
    ],
    ids=lambda grid: next(iter(grid)),
)
def test_a_search_scores_the_same_weights_alike_whatever_their_own_measure(grid):
    equal = dz.Estimator(dz.Optimizer(EXPECTILE, dz.Bounds(1 / 6, 1 / 6)))
    search = GridSearchCV(equal, grid, cv=[(np.arange(160), np.arange(160, 240))]).fit(RETURNS)
    expected = -EXPECTILE.realised(RETURNS[160:].mean(axis=1))
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], expected)
    assert search.score(RETURNS[160:]) == pytest.approx(expected)


def test_the_score_s_risk_can_be_stated():
    fitted = dz.Estimator(scored_as=EXPECTILE).fit(RETURNS)
    assert fitted.score(RETURNS) == pytest.approx(-EXPECTILE.realised(RETURNS @ fitted.weights_))


def test_columns_that_are_numbers_go_by_label():
    returns = RETURNS.set_axis([14593, 61241, 59408, 85914, 11850, 22111], axis=1)
    fitted = dz.Estimator().fit(returns)
    np.testing.assert_allclose(fitted.predict(returns.iloc[:, ::-1]), returns @ fitted.weights_)
    assert fitted.score(returns.iloc[:, ::-1]) == pytest.approx(fitted.score(returns))
    with pytest.raises(dz.InputError, match="no column for 14593"):
        fitted.predict(returns.rename(columns={14593: 1}))
