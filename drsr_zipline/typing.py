"""The aliases and protocols of the public surface."""

import os
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:  # reading prices needs no solver
    import cvxpy as cp
    import pandas as pd


class Labelled(Protocol):
    """A pandas Series or DataFrame. pandas is untyped, so naming it in a union would let anything by."""

    @property
    def index(self) -> Any: ...
    def items(self) -> Iterable[tuple[Hashable, Any]]: ...
    def to_numpy(self) -> Any: ...


class PipelineTerm(Protocol):
    """A Pipeline factor or filter. zipline is untyped too."""

    @property
    def window_length(self) -> int: ...
    @property
    def missing_value(self) -> object: ...


class PipelineLike(Protocol):
    """A zipline Pipeline."""

    @property
    def screen(self) -> object: ...
    def to_execution_plan(self, *arguments: Any) -> object: ...


Array: TypeAlias = NDArray[np.float64]
ByName: TypeAlias = float | Mapping[Any, float] | Labelled  # one number for all assets, or one by ticker
ByAsset: TypeAlias = ByName | Sequence[float] | Array  # the same, or one for each column in turn
Returns: TypeAlias = Labelled | Array | Sequence[float] | Sequence[Sequence[float]]
BenchmarkLike: TypeAlias = ByAsset | Literal["equal"]  # weights, or a Series of returns by date
Probabilities: TypeAlias = Labelled | ArrayLike
Tickers: TypeAlias = Collection[Hashable]
FilePath: TypeAlias = str | os.PathLike[str]
Record: TypeAlias = dict[str, Any]  # as it is stored: in JSON, or in a cell of zipline's results

# A user's function from the weights and the returns to a cvxpy expression, or to constraints.
Build: TypeAlias = (
    "Callable[[cp.Variable, pd.DataFrame], cp.Expression | cp.Constraint | Sequence[cp.Constraint]]"
)
DivergenceKind: TypeAlias = Literal["kl", "burg", "j", "chi2", "modified_chi2", "hellinger", "variation"]
RateUnit: TypeAlias = Literal["annual", "annual percent", "period", "period percent"]
OnInfeasible: TypeAlias = Literal["hold", "relax", "raise"]
OnFailure: TypeAlias = Literal["hold", "raise"]
OnMissing: TypeAlias = Literal["fill", "exclude"]
Status: TypeAlias = Literal[
    "optimal", "unproven", "relaxed", "infeasible", "failed", "warmup", "empty", "unchanged"
]


class SolutionLike(Protocol):
    """What a backtest reads of a `Solution`."""

    @property
    def weights(self) -> "pd.Series": ...
    @property
    def risk(self) -> float: ...
    @property
    def gap(self) -> float: ...
    @property
    def radius(self) -> float: ...
    @property
    def path(self) -> str: ...
    @property
    def relaxed(self) -> str: ...


class OptimizerLike(Protocol):
    """What a backtest asks of an `Optimizer`."""

    def solve(
        self,
        returns: "pd.DataFrame",
        *,
        holdings: "pd.Series",
        frozen: Tickers,
        universe: Tickers,
        relax: bool,
    ) -> SolutionLike: ...


# Whatever chooses weights: an optimizer, or a plain function of a window of returns.
Chooser: TypeAlias = OptimizerLike | Callable[[Any], ByAsset]
