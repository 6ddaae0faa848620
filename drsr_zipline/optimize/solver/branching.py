"""The search over which assets to hold.

    minimise    goal(x) + cost(x)
    subject to  every limit,  x in the region,  at most k of x are not 0,  |x_j| >= w_j wherever x_j is not 0

A dive from the convex relaxation and a round of swaps find a good portfolio. Branch and bound then proves it,
or finds a better one. The weights always come from a convex solve on the chosen holdings, so none is rounded.

In a wide universe the relaxation alone may outlast the time limit. So the first portfolio comes from a pool
of likely assets, and every solve after it stops at the deadline.
"""

import heapq
import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drsr_zipline.console import progress
from drsr_zipline.optimize.solver import methods
from drsr_zipline.optimize.solver.clock import stopping_at
from drsr_zipline.optimize.solver.problem import FEASIBLE, WIDE
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.subsets import best_tracking
from drsr_zipline.typing import Array

_DUST = 1e-7
_POOL = 250  # assets that join the pool in one round: few enough to solve in about a tenth of a second
_POOL_ROUNDS = 4


class _Node(NamedTuple):
    """Bounds on the weights, and which assets are counted as held."""

    lower: Array
    upper: Array
    held: np.ndarray


class HoldingSearch:
    """Improves a proof of a problem with a `Cardinality` until it is done or the deadline has passed."""

    def __init__(self, proof: Proof, guess: Guess, fast: bool, deadline: float) -> None:
        assert proof.problem.counting
        self.proof, self.guess, self.fast, self.deadline = proof, guess, fast, deadline
        (self.most, self.least, _, self.returns), region = proof.problem.counting, proof.problem.region
        self.convex = replace(proof.problem, counting=None)
        lower = np.where(region.lower > -self.least, np.maximum(region.lower, 0), region.lower)
        upper = np.where(region.upper < self.least, np.minimum(region.upper, 0), region.upper)
        lower = np.where(lower > 0, np.maximum(lower, self.least), lower)
        upper = np.where(upper < 0, np.minimum(upper, -self.least), upper)
        self.root = _Node(lower, upper, (lower > 0) | (upper < 0))
        self._wide = len(lower) > WIDE
        self._tried: set[bytes] = set()
        self._steps = iter(progress(itertools.count(), "Searching over holdings", "steps"))

    def run(self) -> None:
        proof = self.proof
        proof.method = "mip"
        if self._wide:
            self._round(self._solve_on_pool())
        relaxed = self._solve(self.root, self.guess)
        if relaxed is not None and relaxed.x is not None:
            proof.lower = max(proof.lower, relaxed.lower)
            if not proof.done:
                self._dive(relaxed)
            if not proof.done:
                self._branch(relaxed)
        elif proof.x is None:
            proof.infeasible = relaxed is None or relaxed.infeasible
            return
        proof.timed_out = not proof.done and self._late

    @property
    def _late(self) -> bool:
        return time.monotonic() > self.deadline

    def _solve(self, node: _Node, guess: Guess) -> Proof | None:
        """The convex problem within a node, or None if its bounds alone rule it out. Offers the answer."""
        next(self._steps)
        (lower, upper, held), region = node, self.convex.region
        if held.sum() == self.most:
            lower, upper = lower * held, upper * held
        spare = max(self.most - int(held.sum()), 0)
        most = upper[held].sum() + np.sort(upper[~held])[::-1][:spare].sum()
        least = lower[held].sum() + np.sort(lower[~held])[:spare].sum()
        if held.sum() > self.most or (lower > upper).any():
            return None
        if most < region.net[0] - FEASIBLE or least > region.net[1] + FEASIBLE:
            return None
        inner = Proof(
            replace(self.convex, region=replace(region, lower=lower, upper=upper)), self.proof.aim / 4
        )
        may_stop = self._wide and self.proof.x is not None
        with stopping_at(self.deadline if may_stop else math.inf):
            methods.solve(inner, Guess(inner.problem.region.clip(guess.x), guess.value), self.fast)
        if inner.x is not None and inner.upper < self.proof.upper:
            self.proof.offer(inner.x)
        return inner

    def _holding(self, signs: np.ndarray, guess: Guess) -> Proof | None:
        """The best portfolio that is long and short in just these assets."""
        lower, upper, _ = self.root
        lower = np.where((signs > 0) & (self.least > 0), np.maximum(lower, self.least), lower)
        upper = np.where((signs < 0) & (self.least > 0), np.minimum(upper, -self.least), upper)
        if (key := (signs != 0).tobytes() + (signs * self.least).tobytes()) in self._tried:
            return None
        self._tried.add(key)
        return self._solve(_Node(lower * (signs != 0), upper * (signs != 0), signs != 0), guess)

    def _among(self, allowed: np.ndarray, guess: Guess) -> Proof | None:
        """The relaxation on some of the assets."""
        lower, upper, held = self.root
        return self._solve(_Node(lower * allowed, upper * allowed, held), guess)

    def _solve_on_pool(self) -> Proof | None:
        """Solve the relaxation on a pool of assets. Each round keeps those held, and adds the likeliest.

        A cut holds for every asset, in the pool or not, so each round also bounds the whole problem.
        """
        best = None
        pool = self._first_pool()
        for _ in range(_POOL_ROUNDS):
            inner = self._among(pool, self.guess)
            if inner is None or inner.x is None or "bounding" not in inner.cuts:
                break
            best = inner
            cut = inner.cuts["bounding"]
            self.proof.bound(cut, inner.penalties)
            slope = sum((penalty.slope for penalty in inner.penalties), cut.slope)
            pool = self.root.held | (np.abs(inner.x) > _DUST)
            pool[self._likeliest(slope, ~pool)] = True
        return best

    def _first_pool(self) -> np.ndarray:
        """Mark the best assets for the goal and for each limit, and an even spread for a floor on groups."""
        pool = self.root.held.copy()
        pool[:: max(len(pool) // _POOL, 1)] = True
        violations = filter(None, (limit.violation() for limit in self.convex.limits))
        for surface in (self.convex.goal, *(surface for surface, _ in violations)):
            _, cut = surface.evaluate(self.guess.x)
            pool[self._likeliest(cut.slope, np.ones_like(pool))] = True
        return pool

    def _likeliest(self, slope: Array, candidates: np.ndarray) -> np.ndarray:
        """Return the `candidates` whose purchase, or short sale, would lower the objective fastest."""
        advantage = np.median(slope) - slope
        to_buy = np.where(self.root.upper > 0, advantage, -np.inf)
        to_short = np.where(self.root.lower < 0, -advantage, -np.inf)
        gain = np.where(candidates, np.maximum(to_buy, to_short), -np.inf)
        return np.argsort(-gain, kind="stable")[:_POOL]

    def _round(self, inner: Proof | None) -> None:
        """Drop the smallest weights a few at a time, solving again, until the rest may be held."""
        while inner is not None and inner.x is not None and inner.lower < self.proof.upper:
            x, guess = inner.x, Guess(inner.x, inner.value)
            size = np.where(self.root.held, np.inf, np.abs(x))
            order = np.flatnonzero(size > _DUST)
            order = order[size[order].argsort(kind="stable")]
            excess = max(len(order) - self.most, int((size < self.least / 2)[order].sum()))
            kept = np.isin(np.arange(len(x)), order[-(-excess // 3) :])
            if excess <= 1 and kept.sum() <= self.most:
                self._holding(np.where(x < 0, -1, 1) * kept, guess)
                return
            inner = self._among(kept, guess)

    def _dive(self, relaxed: Proof) -> None:
        """Round the relaxation and the last answer. Then swap each holding for the likeliest others."""
        proof, before = self.proof, np.inf
        self._round(relaxed)
        if self._wide and self._late and proof.x is not None:
            return
        if self.most < np.count_nonzero(x := np.asarray(relaxed.x)) and self.most <= 100:
            self._round(self._among(best_tracking(self.returns, x, self.most, self.root.held), self.guess))
        if 0 < np.count_nonzero(self.guess.x) <= self.most:
            self._round(self._among((self.guess.x != 0) | self.root.held, self.guess))
        while proof.x is not None and proof.upper < before - proof.aim and not proof.done:
            before = proof.upper
            for out in np.flatnonzero((proof.x != 0) & ~self.root.held)[:30]:
                if not self._late:
                    self._round(self._among(np.arange(len(proof.x)) != out, Guess(proof.x, proof.value)))
            for asset in np.flatnonzero((proof.x == 0) & (np.abs(x) > _DUST))[:50]:
                if not self._late:
                    allowed = (proof.x != 0) | (np.arange(len(proof.x)) == asset)
                    self._round(self._among(allowed, Guess(proof.x, proof.value)))

    def _branch(self, relaxed: Proof) -> None:
        """Best-first branch and bound."""
        proof, order, closed = self.proof, itertools.count(), np.inf
        heap = [(relaxed.lower, next(order), self.root, Guess(np.asarray(relaxed.x), relaxed.value))]
        while heap and heap[0][0] < proof.upper - proof.aim and not self._late:
            bound, _, node, found = heapq.heappop(heap)
            children = list(self._children(node, found.x))
            if not children:  # its answer may be held as it is
                self._holding(np.sign(found.x * (np.abs(found.x) > _DUST)).astype(int), found)
                closed = min(closed, bound)
            for child in children:
                within = ((child.lower <= found.x) & (found.x <= child.upper)).all()
                if within and child.held.sum() < self.most:
                    heapq.heappush(heap, (bound, next(order), child, found))
                elif (inner := self._solve(child, found)) is None or inner.infeasible:
                    continue
                elif inner.x is None:
                    closed = min(closed, bound)
                else:
                    heapq.heappush(
                        heap, (max(bound, inner.lower), next(order), child, Guess(inner.x, inner.value))
                    )
        lowest = min(closed, heap[0][0] if heap else np.inf, proof.upper)
        proof.infeasible = bool(lowest == np.inf)
        proof.lower = proof.lower if proof.infeasible else max(proof.lower, lowest)

    def _children(self, node: _Node, x: Array) -> Iterator[_Node]:
        """Split on the largest weight that is in doubt: it is 0, long or short."""
        size = np.where(node.held, 0, np.abs(x))
        if np.count_nonzero(size > _DUST) + node.held.sum() <= self.most:
            size *= size < self.least - FEASIBLE
        if size[at := size.argmax()] <= _DUST:
            return
        (lower, upper, held), one, least = node, np.arange(len(x)) == at, self.least[at]
        yield _Node(lower * ~one, upper * ~one, held)
        if not least:
            yield _Node(lower, upper, held | one)
            return
        yield _Node(np.where(one, least, lower), upper, held | one)
        yield _Node(lower, np.where(one, -least, upper), held | one)
