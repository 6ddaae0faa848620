"""An optimizer as a scikit-learn estimator."""

import copy
import dataclasses
import inspect
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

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
except ImportError:  # `from drsr_zipline import *` must work without it

    class BaseEstimator:  # type: ignore[no-redef]
        def __new__(cls, *args: object, **kwargs: object) -> Self:
            raise ImportError(
                "Estimator needs scikit-learn 1.6 or later: pip install 'drsr-zipline[sklearn]'."
            )


class Estimator(BaseEstimator):
    """Fits weights to a table of returns, for `GridSearchCV`, `Pipeline` and the rest of scikit-learn.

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
        returns = self._table(X, reset=True)
        self.solution_ = copy.deepcopy(copy.copy(self._optimizer())).solve(returns)
        self.weights_ = self.solution_.weights
        return self

    def predict(self, X: Returns) -> Array:
        """Return the portfolio's return in each row, at constant weights: the payoff's, if there is one."""
        payoff = _scoring(self._optimizer()).measure.payoff
        return self._returns(X, Measure(payoff=payoff))

    def score(self, X: Returns, y: object = None) -> float:
        """Return minus the realised shortfall risk, as `scored_as` measures it."""
        scoring = _scoring(self.scored_as or self._optimizer())
        if scoring.risk is None:
            raise InputError(f"scored_as takes an Optimizer or a ShortfallRisk, not {self.scored_as!r}.")
        return -scoring.risk.realised(self._returns(X, scoring.measure))

    def get_params(self, deep: bool = True) -> Record:
        """The optimizer and, if `deep`, every argument within it."""
        return super().get_params(deep=False) | (dict(_nested(self.optimizer, "optimizer")) if deep else {})

    def set_params(self, **params: Any) -> Self:
        """Set some of `get_params`."""
        before = self._optimizer_or_default()
        super().set_params(**{name: value for name, value in params.items() if "__" not in name})
        if nested := [name for name in params if "__" in name]:
            changes = {tuple(name.split("__")): params[name] for name in nested}
            self.optimizer = _changed(self._optimizer(), ("optimizer",), changes)
        unstated = self.scored_as is None and "scored_as" not in params
        if unstated and not _scored_alike(before, self._optimizer_or_default()):
            self.scored_as = before
        return self

    def _returns(self, X: Returns, measure: Measure) -> Array:
        check_is_fitted(self)
        sample = read_sample(self._table(X, reset=False))
        return measure.returns(sample, self.weights_.to_numpy()[None])[0]

    def _optimizer(self) -> Optimizer:
        if not (self.optimizer is None or callable(getattr(self.optimizer, "solve", None))):
            raise InputError(
                f"Estimator needs an optimizer, such as Optimizer(risk), not {self.optimizer!r}."
            )
        return self._optimizer_or_default()

    def _optimizer_or_default(self) -> Optimizer:
        return Optimizer() if self.optimizer is None else self.optimizer

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        values = validate_data(self, X, reset=reset, dtype=np.float64)
        table = pd.DataFrame(values, *(X.axes if isinstance(X, pd.DataFrame) else ()))
        if reset:
            return table
        assets = self.weights_.index
        fitted_on_array = isinstance(assets, pd.RangeIndex) and not table.columns.isin(assets).all()
        if fitted_on_array or not isinstance(X, pd.DataFrame):
            return table.set_axis(assets, axis=1)
        if not assets.isin(table.columns).all():  # scikit-learn checks labels only if they are text
            missing = listing(assets.difference(table.columns).tolist())
            raise InputError(f"These returns have no column for {missing}. Give the assets of the fit.")
        return table[assets]


class _Scoring(NamedTuple):
    """All that a score depends on, beside the weights and the returns."""

    risk: ShortfallRisk | None
    measure: Measure


def _scoring(given: object) -> _Scoring:
    risk = given if isinstance(given, ShortfallRisk) else getattr(given, "risk", None)
    return _Scoring(risk, Measure(getattr(given, "benchmark", None), getattr(given, "payoff", None)))


def _scored_alike(first: object, second: object) -> bool:
    ours, theirs = _scoring(first), _scoring(second)
    if ours.risk is None or theirs.risk is None:
        return True  # one is no optimizer, which `fit` will say
    same_loss = (ours.risk.loss, ours.risk.level) == (theirs.risk.loss, theirs.risk.level)
    return same_loss and all(map(operator.is_, ours.measure, theirs.measure))


def _arguments(part: Any) -> Record:
    """What a part was made from."""
    if isinstance(part, tuple) and all(map(dataclasses.is_dataclass, part)):
        return {str(at): item for at, item in enumerate(part)}
    if dataclasses.is_dataclass(part) or hasattr(part, "solve"):
        return {
            name: getattr(part, name)
            for name in inspect.signature(type(part)).parameters
            if hasattr(part, name)
        }
    return {}


def _nested(part: object, prefix: str) -> Iterator[tuple[str, object]]:
    for name, value in _arguments(part).items():
        yield f"{prefix}__{name}", value
        yield from _nested(value, f"{prefix}__{name}")


def _changed(part: Any, path: tuple[str, ...], changes: dict[tuple[str, ...], object]) -> Any:
    """The part at `path`, made anew with the `changes` within it."""
    arguments = _arguments(part)
    for change in changes:
        if change[: len(path)] != path or change[len(path)] not in arguments:
            known = ", ".join("__".join([*path, name]) for name in arguments) or "none"
            raise InputError(f"Invalid parameter {'__'.join(change)!r}. The parameters there are: {known}.")
    for name, value in arguments.items():
        here = (*path, name)
        within = {key: new for key, new in changes.items() if key[: len(here)] == here != key}
        value = changes.get(here, value)
        arguments[name] = _changed(value, here, within) if within else value
    if (
        isinstance(part, ShortfallRisk)
        and (*path, "level") not in changes
        and part.level == ShortfallRisk(part.loss).level
    ):
        arguments["level"] = None  # the default level follows the loss
    return tuple(arguments.values()) if isinstance(part, tuple) else type(part)(**arguments)
