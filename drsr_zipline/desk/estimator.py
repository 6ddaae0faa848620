"""An optimizer as a scikit-learn estimator."""

import copy
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from drsr_zipline.desk.nested_parameters import SEPARATOR, list_parameters, replace_parameters
from drsr_zipline.errors import InputError
from drsr_zipline.optimize.measure import Measure
from drsr_zipline.optimize.optimizer import Optimizer
from drsr_zipline.risk.sample import read_sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Array, Record, Returns
from drsr_zipline.wording import listing

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:

    class BaseEstimator:  # type: ignore[no-redef]
        """A stand-in that fails only when used: `from drsr_zipline import *` must work with no sklearn."""

        def __new__(cls, *args: object, **kwargs: object) -> Self:
            raise ImportError(
                "Estimator needs scikit-learn 1.6 or later: pip install 'drsr-zipline[sklearn]'."
            )


class Estimator(BaseEstimator):
    """An estimator that fits weights to returns, for `GridSearchCV`, `Pipeline` and the rest of scikit-learn.

    Every argument within the optimizer is a parameter, such as `optimizer__risk__ambiguity__radius` or
    `optimizer__constraints__0__upper`. Setting one leaves the optimizer that was given unchanged.

    Parameters
    ----------
    optimizer
        By default `Optimizer()`.
    scored_as
        The optimizer by whose loss, level, benchmark and payoff `score` measures, or a `ShortfallRisk`. By
        default it is `optimizer`. If `set_params` changes one of those, the optimizer as it was is put here,
        so that a search measures all its candidates alike.

    Attributes
    ----------
    weights_ : Series
        By asset.
    solution_ : Solution
        With the certificate.
    """

    scored_as: Optimizer | ShortfallRisk | None = None  # for an estimator that was pickled before it had this

    def __init__(
        self, optimizer: Optimizer | None = None, *, scored_as: Optimizer | ShortfallRisk | None = None
    ) -> None:
        self.optimizer = optimizer
        self.scored_as = scored_as

    def fit(self, X: Returns, y: object = None) -> Self:
        """Solve on simple returns, dates by assets. `y` is ignored."""
        returns = self._read_table(X, reset=True)
        # A fit must neither depend on earlier solves nor change the estimator's parameters. An optimizer's
        # shallow copy forgets its solves, and the deep copy shares no part with the user's.
        fresh_optimizer = copy.copy(self._checked_optimizer())
        self.solution_ = copy.deepcopy(fresh_optimizer).solve(returns)
        self.weights_ = self.solution_.weights
        return self

    def predict(self, X: Returns) -> Array:
        """Return the portfolio's return in each row, at constant weights: the payoff's, if there is one."""
        payoff = _scoring_of(self._checked_optimizer()).measure.payoff
        return self._portfolio_returns(X, Measure(payoff=payoff))

    def score(self, X: Returns, y: object = None) -> float:
        """Return minus the realised shortfall risk, as `scored_as` measures it."""
        scoring = _scoring_of(self.scored_as or self._checked_optimizer())
        if scoring.risk is None:
            raise InputError(f"scored_as takes an Optimizer or a ShortfallRisk, not {self.scored_as!r}.")
        portfolio_returns = self._portfolio_returns(X, scoring.measure)
        return -scoring.risk.realised(portfolio_returns)  # to scikit-learn, a higher score is better

    def get_params(self, deep: bool = True) -> Record:
        """Return the estimator's own parameters and, if `deep`, every argument within the optimizer."""
        params = super().get_params(deep=False)
        if deep:
            params.update(list_parameters(self.optimizer, "optimizer"))
        return params

    def set_params(self, **params: Any) -> Self:
        """Set any of the parameters that `get_params` lists, and return the estimator."""
        old_optimizer = self._optimizer_or_default()
        own_params = {name: value for name, value in params.items() if SEPARATOR not in name}
        nested_params = {name: value for name, value in params.items() if SEPARATOR in name}

        # In this order, so that nested parameters apply to an optimizer that is set in the same call.
        super().set_params(**own_params)
        if nested_params:
            self.optimizer = replace_parameters(self._checked_optimizer(), "optimizer", nested_params)

        # If each candidate of a search were scored by its own loss, the most lenient loss would win.
        is_scoring_chosen = self.scored_as is not None or "scored_as" in params
        if not is_scoring_chosen and not _are_scored_alike(old_optimizer, self._optimizer_or_default()):
            self.scored_as = old_optimizer
        return self

    def _optimizer_or_default(self) -> Optimizer:
        """Return the optimizer unchecked, since scikit-learn expects `set_params` to accept any value."""
        return Optimizer() if self.optimizer is None else self.optimizer

    def _checked_optimizer(self) -> Optimizer:
        """Return the optimizer, or the default one. Raise if what was given cannot solve."""
        optimizer = self._optimizer_or_default()
        if not callable(getattr(optimizer, "solve", None)):
            raise InputError(f"Estimator needs an optimizer, such as Optimizer(risk), not {optimizer!r}.")
        return optimizer

    def _portfolio_returns(self, X: Returns, measure: Measure) -> Array:
        """Return what the fitted weights earn in each row of `X`, under a benchmark and payoff."""
        check_is_fitted(self)
        sample = read_sample(self._read_table(X, reset=False))
        portfolios = self.weights_.to_numpy()[np.newaxis]  # a measure takes a row for each portfolio
        return measure.returns(sample, portfolios)[0]

    def _read_table(self, X: Any, reset: bool) -> pd.DataFrame:
        """Return `X` as a table, once scikit-learn has checked it.

        `reset` is scikit-learn's word for a fit, which sets the columns that later tables must have.
        """
        values = validate_data(self, X, reset=reset, dtype=np.float64)
        has_labels = isinstance(X, pd.DataFrame)
        table = pd.DataFrame(values, index=X.index, columns=X.columns) if has_labels else pd.DataFrame(values)
        if reset:
            return table
        return self._match_fitted_assets(table, has_labels)

    def _match_fitted_assets(self, table: pd.DataFrame, has_labels: bool) -> pd.DataFrame:
        """Return the table with the columns of the fit: by label if both have labels, or else by position."""
        assets = self.weights_.index
        was_fitted_on_array = isinstance(assets, pd.RangeIndex) and not table.columns.isin(assets).all()
        if was_fitted_on_array or not has_labels:
            return table.set_axis(assets, axis="columns")

        # scikit-learn checks labels only if they are text, and assets may be labelled by number.
        if not assets.isin(table.columns).all():
            missing = listing(assets.difference(table.columns).tolist())
            raise InputError(f"These returns have no column for {missing}. Give the assets of the fit.")
        return table[assets]


class _Scoring(NamedTuple):
    """All that a score depends on, beside the weights and the returns."""

    risk: ShortfallRisk | None
    measure: Measure


def _scoring_of(scorer: object) -> _Scoring:
    """Return how an optimizer or a `ShortfallRisk` scores. For anything else, the risk is None."""
    risk = scorer if isinstance(scorer, ShortfallRisk) else getattr(scorer, "risk", None)
    measure = Measure(benchmark=getattr(scorer, "benchmark", None), payoff=getattr(scorer, "payoff", None))
    return _Scoring(risk, measure)


def _are_scored_alike(old_optimizer: object, new_optimizer: object) -> bool:
    """Tell whether two optimizers give any weights the same score. A realised risk has no ambiguity set."""
    old = _scoring_of(old_optimizer)
    new = _scoring_of(new_optimizer)
    if old.risk is None or new.risk is None:
        return True  # one is no optimizer, which `fit` will say
    has_same_loss = (old.risk.loss, old.risk.level) == (new.risk.loss, new.risk.level)
    # By identity, since a benchmark may be an array or a Series, for which == gives no single answer.
    has_same_benchmark = old.measure.benchmark is new.measure.benchmark
    has_same_payoff = old.measure.payoff is new.measure.payoff
    return has_same_loss and has_same_benchmark and has_same_payoff
