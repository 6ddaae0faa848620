"""What a solve method is, and the form of a problem that the fast ones share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from drsr_zipline.optimize.solver.clock import check_time
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.risk.surface import Cut
from drsr_zipline.typing import Array


class Method(ABC):
    """A way to solve some problems. It only offers weights and cuts, and the proof checks them."""

    name: str

    @abstractmethod
    def takes(self, problem: Problem) -> bool: ...

    def leads(self, problem: Problem, guess: Guess) -> bool:
        """Whether the problem's shape makes it the first to try."""
        return False

    @abstractmethod
    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        """Solve `problem`, which is the proof's own or a shortcut to it, starting from `guess`."""


def attempt(methods: Iterable[Method], proof: Proof, guess: Guess) -> bool:
    """Run each method that takes the problem, or its shortcut, until one closes the gap."""
    problem = proof.problem.shortcut() or proof.problem
    with np.errstate(all="ignore"):  # junk makes a NaN bound or point, which a proof ignores
        for method in sorted(methods, key=lambda method: not method.leads(problem, guess)):
            if not (proof.done or proof.infeasible) and method.takes(problem):
                check_time()
                proof.method = method.name
                method.solve(problem, proof, guess)
    return proof.done


class Form(NamedTuple):
    """A polytope, the position of the cost in it, and the cuts to add given its rows' multipliers."""

    polytope: Polytope
    cost: int | None
    others: Callable[[Array], list[Cut]]


def form(problem: Problem, guess: Array) -> Form:
    """All of a problem but its goal."""
    region = problem.region
    (low, high), ones = region.net, np.ones((1, len(guess)))
    needed = region.upper < region.lower + (high - region.lower.sum())  # the other upper bounds are implied
    polytope = Polytope(region.lower, np.where(needed, region.upper, np.inf), guess)
    polytope.add_rows(polytope.weights, ones, np.array([high]), equal=low == high)
    if low < high:
        polytope.add_rows(polytope.weights, -ones, np.array([-low]))
    readers, cost = [limit.write(polytope) for limit in problem.limits], None
    if problem.cost:
        index, value, cut = problem.cost.write(polytope)
        cost = (
            int(index[0])
            if problem.cost.gradient is None and len(index) == 1
            else polytope.define(index, value)
        )
        readers.append(cut)
    return Form(polytope, cost, lambda multipliers: [reader(multipliers) for reader in readers])
