"""A function of the weights less a benchmark's."""

from collections.abc import Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np

from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.risk.surface import Cut, Law, Program, Surface, Term
from drsr_zipline.typing import Array


class Relative(Surface):
    """inner(x - centre). A benchmark given as returns is a further asset, of which the centre holds 1."""

    def __init__(self, inner: Surface, centre: Array, assets: int) -> None:
        self.inner, self._centre, self._assets = inner, centre, assets
        if hasattr(inner, "means"):
            self.means = inner.means[:, :assets]

    @property
    def writable(self) -> bool:
        return self.inner.writable

    def _active(self, x: Array) -> Array:
        return np.append(x, np.zeros(len(self._centre) - len(x))) - self._centre

    def _cut(self, cut: Cut) -> Cut:
        def law() -> Law | None:
            return (found := cut.law()) and found._replace(points=found.points[:, : self._assets])

        return replace(
            cut, slope=cut.slope[: self._assets], offset=cut.offset - float(cut.slope @ self._centre), law=law
        )

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        value, cut = self.inner.evaluate(self._active(x))
        return value, self._cut(cut)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        whole = cp.hstack([x, np.zeros(1)]) if len(self._centre) > self._assets else x
        constraints, cut = self.inner.program(whole - self._centre, t)
        return Program(constraints, lambda: self._cut(cut()))

    def write(self, polytope: Polytope) -> Term:
        with polytope.relative(self._centre):
            term = self.inner.write(polytope)
        return term._replace(cut=lambda multipliers: self._cut(term.cut(multipliers)))

    def shortcut(self) -> Surface:
        return self._around(self.inner.shortcut())

    def relaxation(self, points: Sequence[Array]) -> Surface:
        return self._around(self.inner.relaxation([self._active(x) for x in points]))

    def _around(self, inner: Surface) -> Surface:
        return self if inner is self.inner else Relative(inner, self._centre, self._assets)
