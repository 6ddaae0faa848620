"""A function of the weights less a benchmark's."""

from collections.abc import Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np

from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.risk.surface import Cut, Law, Program, Surface, Term
from drsr_zipline.typing import Array


class Relative(Surface):
    """The function inner(x - centre), where `assets` is the number of weights in x.

    A benchmark that is given as returns is one more asset of `inner`. The centre holds 1 of it and the
    portfolio none, so `centre` is then one longer than x.
    """

    def __init__(self, inner: Surface, centre: Array, assets: int) -> None:
        self.inner = inner
        self._centre = centre
        self._assets = assets
        if hasattr(inner, "means"):  # Only a risk has them.
            self.means = inner.means[:, :assets]

    @property
    def writable(self) -> bool:
        return self.inner.writable

    def _active_weights(self, x: Array) -> Array:
        """Return x - centre, over all the assets of `inner`."""
        padding = np.zeros(len(self._centre) - len(x))
        return np.append(x, padding) - self._centre

    def _cut(self, inner_cut: Cut) -> Cut:
        """Return a cut of `inner`, which is in the active weights, as a cut in the portfolio's own."""

        def law_of_own_assets() -> Law | None:
            law = inner_cut.law()
            if law is None:
                return None
            return law._replace(points=law.points[:, : self._assets])

        return replace(
            inner_cut,
            slope=inner_cut.slope[: self._assets],
            offset=inner_cut.offset - float(inner_cut.slope @ self._centre),
            law=law_of_own_assets,
        )

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        value, inner_cut = self.inner.evaluate(self._active_weights(x))
        return value, self._cut(inner_cut)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        has_benchmark_asset = len(self._centre) > self._assets
        padded = cp.hstack([x, np.zeros(1)]) if has_benchmark_asset else x
        program = self.inner.program(padded - self._centre, t)
        return Program(program.constraints, lambda: self._cut(program.cut()))

    def write(self, polytope: Polytope) -> Term:
        with polytope.relative(self._centre):
            term = self.inner.write(polytope)
        return term._replace(cut=lambda multipliers: self._cut(term.cut(multipliers)))

    def shortcut(self) -> Surface:
        return self._with_inner(self.inner.shortcut())

    def relaxation(self, points: Sequence[Array]) -> Surface:
        active_points = [self._active_weights(x) for x in points]
        return self._with_inner(self.inner.relaxation(active_points))

    def _with_inner(self, inner: Surface) -> Surface:
        """Return another surface relative to the same centre. Callers tell "no change" by identity."""
        if inner is self.inner:
            return self
        return Relative(inner, self._centre, self._assets)
