"""The ways to solve a convex problem, a file each. A new one is a `Method`, and an entry in `FAST`."""

from drsr_zipline.optimize.solver.methods.base import Method, try_methods
from drsr_zipline.optimize.solver.methods.budget import Budget
from drsr_zipline.optimize.solver.methods.conic import Conic
from drsr_zipline.optimize.solver.methods.interior import Interior
from drsr_zipline.optimize.solver.methods.lp import LinearProgram
from drsr_zipline.optimize.solver.methods.newton import Newton
from drsr_zipline.optimize.solver.proof import Guess, Proof

# They are tried in this order, except that one which `leads` goes first.
FAST: list[Method] = [LinearProgram(), Budget(), Newton(), Interior()]


def solve(proof: Proof, guess: Guess, fast: bool = True) -> None:
    """Improve a proof by the fast methods, if they are wanted, and then by the one that takes everything."""
    if not fast:
        try_methods([Conic()], proof, guess)
        return

    is_proven = try_methods([*FAST, Conic()], proof, guess)
    if is_proven or proof.x is None:
        return

    # The weights may be right and only the bound loose. From so near, a fast method's multipliers are sharper
    # than the conic solver's.
    starts_from_conic = proof.method == Conic.name
    try_methods(FAST, proof, Guess(proof.x, proof.value))
    if starts_from_conic and proof.method != Conic.name:
        proof.method = f"{Conic.name}+{proof.method}"
