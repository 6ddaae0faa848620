"""The model as the paper writes it, in plain cvxpy and SciPy: the one reference for tests and benchmarks.

It shares no code with the package. Numbers such as (5.69) are those of the paper's equations, and so are the
letters: x for the weights, t for the cash that makes them acceptable, and a z + b for a piece of the loss.

- `basics` has the paper's loss, the norms, and a window of made-up returns.
- `primal` finds a worst case directly, as a distribution, for weights that are given.
- `dual` has the programs that choose weights, for the paper's loss, and solves them precisely.
- `baseline` has those programs for any loss and set, as a user would write them. The benchmarks time these.
"""

from textbook.basics import DUAL, ORDER, TICKERS, lines, optimum, simplex, window
from textbook.dual import acceptable, least_risk, moment_sdp
from textbook.primal import DISTANCES, divergence_mean, shortfall, transport_loss

__all__ = [
    "DISTANCES",
    "DUAL",
    "ORDER",
    "TICKERS",
    "acceptable",
    "divergence_mean",
    "least_risk",
    "lines",
    "moment_sdp",
    "optimum",
    "shortfall",
    "simplex",
    "transport_loss",
    "window",
]
