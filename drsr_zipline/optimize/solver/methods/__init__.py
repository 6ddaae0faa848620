"""The ways to solve a problem, a file each. A new one is a `Method`, and an entry in `FAST`."""

from drsr_zipline.optimize.solver.methods.base import Method, attempt
from drsr_zipline.optimize.solver.methods.budget import Budget
from drsr_zipline.optimize.solver.methods.conic import Conic
from drsr_zipline.optimize.solver.methods.interior import Interior
from drsr_zipline.optimize.solver.methods.lp import LinearProgram
from drsr_zipline.optimize.solver.methods.newton import Newton
from drsr_zipline.optimize.solver.proof import Guess, Proof

FAST: list[Method] = [LinearProgram(), Budget(), Newton(), Interior()]


def solve(proof: Proof, guess: Guess, fast: bool = True) -> None:
    """Try the fast methods, then the one that takes everything."""
    if attempt([*FAST, Conic()] if fast else [Conic()], proof, guess):
        return
    if fast and proof.x is not None:  # near the optimum, their multipliers are the sharper ones
        attempt(FAST, proof, Guess(proof.x, proof.value))
        proof.method = Conic.name
