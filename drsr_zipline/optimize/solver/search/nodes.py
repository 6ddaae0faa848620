"""The nodes of a search over holdings, and the convex solve within one."""

import itertools
import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drsr_zipline.console import progress
from drsr_zipline.optimize.solver import methods
from drsr_zipline.optimize.solver.clock import stopping_at
from drsr_zipline.optimize.solver.problem import FEASIBLE, WIDE, Cardinality
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.region import Region
from drsr_zipline.typing import Array

# A weight of no more than this, in the answer of a relaxation, is the solver's noise and not a holding.
NEGLIGIBLE_WEIGHT = 1e-7
# A node is solved to this share of the search's aim. The search takes its two bounds from different nodes, so
# their gaps must fit in its own with room to spare.
_NODE_SHARE_OF_AIM = 1 / 4


class Node(NamedTuple):
    """A part of the search: bounds on the weights, and a mask of the assets that are counted as `held`."""

    lower: Array
    upper: Array
    held: np.ndarray

    def contains(self, x: Array) -> bool:
        """Return whether x is within the bounds."""
        return bool(((self.lower <= x) & (x <= self.upper)).all())

    def restricted_to(self, allowed: np.ndarray) -> "Node":
        """Return the node with every asset that is not `allowed` fixed at 0."""
        return Node(self.lower * allowed, self.upper * allowed, self.held)

    def with_least_sizes(self, is_long: np.ndarray, is_short: np.ndarray, least: Array) -> "Node":
        """Return the node with some assets long, and some short, by at least their `least` sizes."""
        lower = np.where(is_long, np.maximum(self.lower, least), self.lower)
        upper = np.where(is_short, np.minimum(self.upper, -least), self.upper)
        return Node(lower, upper, self.held)

    def is_ruled_out(self, most: int, net: tuple[float, float]) -> bool:
        """Return whether the bounds alone show that no `most` holdings have a sum in the range `net`."""
        lower, upper, held = self
        spare = most - int(held.sum())
        if spare < 0 or (lower > upper).any():
            return True

        # The spare holdings go to the assets that can move the sum furthest.
        highest_first = np.sort(upper[~held])[::-1]
        lowest_first = np.sort(lower[~held])
        highest_sum = upper[held].sum() + highest_first[:spare].sum()
        lowest_sum = lower[held].sum() + lowest_first[:spare].sum()
        return bool(highest_sum < net[0] - FEASIBLE or lowest_sum > net[1] + FEASIBLE)

    def split(self, x: Array, cardinality: Cardinality) -> list["Node"]:
        """Return the children in which the largest undecided weight of x is 0, long or short.

        There are none if x may be held as it is.
        """
        undecided_sizes = np.where(self.held, 0, np.abs(x))
        holdings = np.count_nonzero(undecided_sizes > NEGLIGIBLE_WEIGHT) + self.held.sum()
        if holdings <= cardinality.most:  # The count is met, so only a weight that is too small is at fault.
            is_too_small = undecided_sizes < cardinality.least - FEASIBLE
            undecided_sizes = np.where(is_too_small, undecided_sizes, 0)

        asset = undecided_sizes.argmax()
        if undecided_sizes[asset] <= NEGLIGIBLE_WEIGHT:
            return []

        is_asset = np.arange(len(x)) == asset
        without_asset = self.restricted_to(~is_asset)
        with_asset = self._replace(held=self.held | is_asset)
        least = cardinality.least[asset]
        if least == 0:  # Long and short then join into one convex range.
            return [without_asset, with_asset]
        long = with_asset._replace(lower=np.where(is_asset, least, self.lower))
        short = with_asset._replace(upper=np.where(is_asset, -least, self.upper))
        return [without_asset, long, short]


def _root_node(region: Region, least: Array) -> Node:
    """Return the node of the whole search: the region, less what the `least` sizes rule out."""
    # A side on which there is no room for a position of the least size cannot be used at all.
    lower = np.where(region.lower > -least, np.maximum(region.lower, 0), region.lower)
    upper = np.where(region.upper < least, np.minimum(region.upper, 0), region.upper)
    # An asset whose bounds leave out 0 is held whatever happens.
    is_long = lower > 0
    is_short = upper < 0
    return Node(lower, upper, held=is_long | is_short).with_least_sizes(is_long, is_short, least)


class NodeSolver:
    """The solver of one search's nodes. It offers each answer to the search's `proof`.

    Attributes
    ----------
    cardinality
        The limits on the holdings.
    convex
        The problem without those limits.
    root
        The node of the whole search.
    is_wide
        Whether one convex solve of all the assets may outlast the time limit.
    """

    def __init__(self, proof: Proof, fast: bool, deadline: float) -> None:
        problem = proof.problem
        assert problem.counting is not None
        self.proof = proof
        self.cardinality = problem.counting
        self.convex = replace(problem, counting=None)
        self.root = _root_node(problem.region, self.cardinality.least)
        self.is_wide = len(self.root.lower) > WIDE
        self._fast = fast
        self._deadline = deadline
        self._tried_holdings: set[bytes] = set()
        self._progress = iter(progress(itertools.count(), "Searching over holdings", "steps"))

    @property
    def is_past_deadline(self) -> bool:
        """Whether the deadline has passed."""
        return time.monotonic() > self._deadline

    def solve(self, node: Node, guess: Guess) -> Proof | None:
        """Return the proof of the convex problem within a node, or None if its bounds alone rule it out."""
        next(self._progress)
        most = self.cardinality.most
        if node.held.sum() == most:
            node = node.restricted_to(node.held)
        if node.is_ruled_out(most, self.convex.region.net):
            return None

        region = replace(self.convex.region, lower=node.lower, upper=node.upper)
        node_proof = Proof(replace(self.convex, region=region), self.proof.aim * _NODE_SHARE_OF_AIM)
        # A solve is cut short only if it may be long, and there is a portfolio to fall back on.
        may_stop = self.is_wide and self.proof.x is not None
        with stopping_at(self._deadline if may_stop else math.inf):
            methods.solve(node_proof, Guess(region.clip(guess.x), guess.value), self._fast)

        if node_proof.x is not None and node_proof.upper < self.proof.upper:
            self.proof.offer(node_proof.x)
        return node_proof

    def solve_among(self, allowed: np.ndarray, guess: Guess) -> Proof | None:
        """Solve the relaxation on the `allowed` assets alone."""
        return self.solve(self.root.restricted_to(allowed), guess)

    def solve_holding(self, signs: np.ndarray, guess: Guess) -> None:
        """Offer the best portfolio that is long where `signs` is 1, short where it is -1, and otherwise 0.

        An asset with no least size may take either side. Holdings that were tried before are passed over.
        """
        least = self.cardinality.least
        is_held = signs != 0
        key = is_held.tobytes() + (signs * least).tobytes()
        if key in self._tried_holdings:
            return
        self._tried_holdings.add(key)

        is_long = (signs > 0) & (least > 0)
        is_short = (signs < 0) & (least > 0)
        node = self.root.with_least_sizes(is_long, is_short, least).restricted_to(is_held)
        self.solve(node._replace(held=is_held), guess)
