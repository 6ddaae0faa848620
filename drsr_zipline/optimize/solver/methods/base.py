"""The base class of solve methods, the loop that tries them, and a problem's constraints as a polytope."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from drsr_zipline.optimize.solver.clock import check_time
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.region import Region
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.risk.surface import Cut
from drsr_zipline.typing import Array

# Newton's iterates come to a cap on a convex risk from above, so each would just break it. They aim this far
# below the cap instead.
CAP_MARGIN = 2e-9


class Method(ABC):
    """A way to solve some problems. It only offers weights and cuts, and the proof checks them."""

    name: str
    """What `Solution.path` calls it. If it hands its work to another solver, it says so in `Proof.method`."""

    @abstractmethod
    def takes(self, problem: Problem) -> bool:
        """Return whether the method can solve a problem of this form."""

    def leads(self, problem: Problem, guess: Guess) -> bool:
        """Return whether the problem's shape makes this method the first to try."""
        return False

    @abstractmethod
    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        """Solve `problem`, which is the proof's own or a shortcut to it, starting from `guess`."""


def try_methods(methods: Iterable[Method], proof: Proof, guess: Guess) -> bool:
    """Run each method that takes the problem, or its shortcut, and return whether one closed the gap."""
    problem = proof.problem.shortcut() or proof.problem
    # A method that fails may compute a NaN bound or point. A proof ignores those, so numpy need not warn.
    with np.errstate(all="ignore"):
        leaders_first = sorted(methods, key=lambda method: not method.leads(problem, guess))
        for method in leaders_first:
            if proof.done or proof.infeasible:
                break
            if method.takes(problem):
                check_time()
                _run(method, problem, proof, guess)
    return proof.done


def _run(method: Method, problem: Problem, proof: Proof, guess: Guess) -> None:
    """Run a method, and leave its name on the proof only if it improves one of the bounds."""
    earlier_name = proof.method
    earlier_bounds = proof.bounds
    proof.method = method.name
    method.solve(problem, proof, guess)
    if proof.bounds == earlier_bounds:
        proof.method = earlier_name


class WrittenConstraints(NamedTuple):
    """A problem's constraints and cost, written to a polytope. Each method adds the goal in its own way.

    Attributes
    ----------
    polytope
        The region, the limits and the cost. The variables' bounds are not yet written as rows.
    cost_position
        The position of the variable that stands for the cost, or None if there is no cost.
    read_penalties
        Given the multipliers of all the rows, it returns each limit's penalty, and then a cut of the cost.
    """

    polytope: Polytope
    cost_position: int | None
    read_penalties: Callable[[Array], list[Cut]]


def write_constraints(problem: Problem, guess: Array) -> WrittenConstraints:
    """Write a problem's region, limits and cost to a new polytope, around a guess of the weights."""
    polytope = _region_polytope(problem.region, guess)
    readers = [limit.write(polytope) for limit in problem.limits]

    cost_position = None
    if problem.cost is not None:
        term = problem.cost.write(polytope)
        is_distance_alone = problem.cost.gradient is None and len(term.positions) == 1
        if is_distance_alone:  # It has a variable of its own already.
            cost_position = int(term.positions[0])
        else:
            cost_position = polytope.define(term.positions, term.values)
        readers.append(term.cut)

    def read_penalties(multipliers: Array) -> list[Cut]:
        return [read(multipliers) for read in readers]

    return WrittenConstraints(polytope, cost_position, read_penalties)


def _region_polytope(region: Region, guess: Array) -> Polytope:
    """Return a polytope with the bounds on the weights, and rows for their sum."""
    net_low, net_high = region.net
    # An upper bound that follows from the lower bounds and the sum would be a row for nothing.
    implied_upper = region.lower + (net_high - region.lower.sum())
    upper = np.where(region.upper < implied_upper, region.upper, np.inf)
    polytope = Polytope(region.lower, upper, guess)

    ones = np.ones((1, len(guess)))
    polytope.add_rows(polytope.weights, ones, np.array([net_high]), equal=net_low == net_high)
    if net_low < net_high:
        polytope.add_rows(polytope.weights, -ones, np.array([-net_low]))
    return polytope
