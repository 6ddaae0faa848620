"""Constraints that the user writes in cvxpy."""

from dataclasses import dataclass

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.constraints.base import Constraint, Setting
from drsr_zipline.optimize.solver.limits import Limit
from drsr_zipline.optimize.solver.user_cvxpy import UserLimit, build_on_sample, freeze
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Build


@dataclass(frozen=True)
class Custom(Constraint):
    """Your own convex constraints, written in cvxpy.

    `build(weights, returns)` gets a cvxpy vector and the window, whose columns give its order, and returns
    one cvxpy constraint or a list.
    """

    build: Build

    def __post_init__(self) -> None:
        if not callable(self.build):
            raise InputError(f"Custom takes a function of (weights, returns), not {self.build!r}.")

    def limit(self, setting: Setting) -> Limit:
        return UserLimit(build_on_sample(self.build, setting.sample))

    def snapshot(self, sample: Sample) -> Constraint:
        # A function cannot be copied with the state that it reads, so keep what it last built instead.
        return Custom(freeze(self.build, sample))

    def reachable(self, miss: float, setting: Setting) -> str:
        # The user's constraints may be in any unit, so their miss is measured as a distance in the weights.
        return f"the nearest portfolio is {miss:.4g} away in some weight"

    def __repr__(self) -> str:
        name = getattr(self.build, "__name__", type(self.build).__name__)
        return f"Custom({name})"
