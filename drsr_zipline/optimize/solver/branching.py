"""The search over which assets to hold.

    minimise    goal(x) + cost(x)
    subject to  every limit,  x in the region,  at most k of x are not 0,  |x_j| >= w_j wherever x_j is not 0

Without the last two conditions the problem is convex, and is called the relaxation. A *dive* drops the
smallest weights of its answer and solves again, until the rest may be held. That and a round of swaps find a
good portfolio. Branch and bound then proves it, or finds a better one. The weights always come from a convex
solve on the chosen holdings, so none is rounded.

In a wide universe the relaxation alone may outlast the time limit. So the first portfolio comes from a pool
of likely assets, and every solve after it stops at the deadline.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.search.diving import dive, try_other_holdings
from drsr_zipline.optimize.solver.search.nodes import NEGLIGIBLE_WEIGHT, Node, NodeSolver
from drsr_zipline.optimize.solver.search.pool import solve_on_pool


class HoldingSearch:
    """A search that improves the proof of a problem with a `Cardinality`, until it is done or out of time."""

    def __init__(self, proof: Proof, guess: Guess, fast: bool, deadline: float) -> None:
        self._proof = proof
        self._guess = guess
        self._solver = NodeSolver(proof, fast, deadline)

    def run(self) -> None:
        """Search, and leave the best weights, the lower bound and the verdict in the proof."""
        proof = self._proof
        solver = self._solver
        proof.method = "mip"

        if solver.is_wide:
            dive(solver, solve_on_pool(solver, self._guess))

        relaxation = solver.solve(solver.root, self._guess)
        if relaxation is not None and relaxation.x is not None:
            proof.lower = max(proof.lower, relaxation.lower)
            if not proof.done:
                dive(solver, relaxation)
                try_other_holdings(solver, relaxation.x, self._guess)
            if not proof.done:
                _BranchAndBound(solver).run(relaxation)
        elif proof.x is None:
            proof.infeasible = relaxation is None or relaxation.infeasible
            return
        proof.timed_out = not proof.done and solver.is_past_deadline


class _OpenNode(NamedTuple):
    """A node that is yet to be split, with a lower bound on it and the answer of its relaxation.

    These sort by their bounds, and then by their arrival, so that no arrays are ever compared.
    """

    bound: float
    arrival: int
    node: Node
    answer: Guess


class _BranchAndBound:
    """Best-first branch and bound: it always splits the open node whose lower bound is least."""

    def __init__(self, solver: NodeSolver) -> None:
        self._solver = solver
        self._heap: list[_OpenNode] = []
        self._arrivals = itertools.count()
        # The least bound of the nodes that were closed without being ruled out.
        self._closed_bound = np.inf

    def run(self, relaxation: Proof) -> None:
        """Split nodes until none can beat the best weights or the time is up. Then set the lower bound."""
        solver = self._solver
        proof = solver.proof
        assert relaxation.x is not None
        self._open(solver.root, relaxation.lower, Guess(relaxation.x, relaxation.value))

        while self._least_open_bound() < proof.upper - proof.aim and not solver.is_past_deadline:
            self._split(heapq.heappop(self._heap))

        lower = min(self._closed_bound, self._least_open_bound(), proof.upper)
        proof.infeasible = bool(lower == np.inf)  # Every node was ruled out, and no weights were found.
        if not proof.infeasible:
            proof.lower = max(proof.lower, lower)

    def _least_open_bound(self) -> float:
        """Return the least lower bound of any open node, or infinity if none is open."""
        return self._heap[0].bound if self._heap else np.inf

    def _open(self, node: Node, bound: float, answer: Guess) -> None:
        """Queue a node to be split."""
        heapq.heappush(self._heap, _OpenNode(bound, next(self._arrivals), node, answer))

    def _close(self, bound: float) -> None:
        """Record the lower bound of a node that will not be split, since it still bounds the optimum."""
        self._closed_bound = min(self._closed_bound, bound)

    def _split(self, parent: _OpenNode) -> None:
        """Replace a node by its children, or close it if its answer may be held as it is."""
        x = parent.answer.x
        children = parent.node.split(x, self._solver.cardinality)
        if not children:
            signs = np.where(np.abs(x) > NEGLIGIBLE_WEIGHT, np.sign(x), 0).astype(int)
            self._solver.solve_holding(signs, parent.answer)
            self._close(parent.bound)
        for child in children:
            self._visit(child, parent)

    def _visit(self, child: Node, parent: _OpenNode) -> None:
        """Bound a child, and open it unless it is ruled out."""
        # The parent's answer is the child's too, if it is within the child's bounds. A child with no holding
        # to spare is solved all the same, since every other weight then drops to 0.
        has_spare_holding = child.held.sum() < self._solver.cardinality.most
        if has_spare_holding and child.contains(parent.answer.x):
            self._open(child, parent.bound, parent.answer)
            return

        solved = self._solver.solve(child, parent.answer)
        if solved is None or solved.infeasible:
            return
        if solved.x is None:  # The solve failed, which rules nothing out: the parent's bound stands.
            self._close(parent.bound)
        else:
            self._open(child, max(parent.bound, solved.lower), Guess(solved.x, solved.value))
