"""mypy, run on a user's file, passes the README's examples and objects to each wrong call."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
RIGHT = """
returns = dz.example_prices().pct_change().tail(500)
risk = dz.ShortfallRisk(ambiguity=dz.Divergence("kl", radius=0.03))
solution = dz.Optimizer(risk, constraints=[dz.Bounds(0, 0.25)]).solve(returns)
import cvxpy as cp
import numpy as np
mixed = [dz.Bounds({"KO": 0.1}, 1), dz.MaxRisk(0.01), dz.Custom(lambda x, r: [cp.sum(x) <= 1])]
best = dz.Optimizer(risk, mixed, maximize="mean", scenarios=[dz.Mirror(), dz.ShrinkMeans(0.5)])
run = dz.walk_forward(np.zeros((9, 2)), dz.EqualWeight(), on_infeasible="relax")
dz.Rebalancer(best, ["KO"], alpha=lambda context, data: {"KO": 1.0})
from zipline.pipeline import Pipeline, factors
dz.Rebalancer(best, Pipeline(), alpha=factors.Returns(window_length=5))
decision = dz.Policy(best).decide(returns, holdings={"KO": 1.0}, state=dz.State.from_json("{}"))
dz.Report({"one": "results.pickle"}).save("report.html")
"""
WRONG = """
dz.Rebalancer(dz.ShortfallRisk())
dz.Rebalancer(best, on_infeasible="skip")
dz.Rebalancer(best, alpha=3)
dz.Rebalancer(best, target=[0.5, 0.5])
dz.Rebalancer(best, 3)
dz.Policy(best).decide(returns, state="state.json")
dz.walk_forward(returns, risk)
dz.Divergence("kullback", 0.1)
dz.Kantorovich(0.1, norm="l2")
dz.Kantorovich(0.1, units="vol")
dz.CrossValidated("papers")
dz.Optimizer(dz.Kantorovich(0.1))
dz.Optimizer(risk, [dz.ShrinkMeans()])
dz.Optimizer(scenarios=[dz.Bounds(0, 1)])
dz.Optimizer(maximize="meen")
dz.Optimizer(path="fast")
dz.Optimzer()
dz.Bounds("0")
dz.ShortfallRisk(dz.Empirical())
dz.read_prices("prices.csv", date_order="DMY")
dz.frontier(returns, best, holding=0)
best.solve("prices.csv")
solution.wieghts
run.return_
dz.Report("results.pickle").verdicts
"""


def test_mypy_tells_right_from_wrong(tmp_path):
    readme = re.findall(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text(), re.DOTALL | re.MULTILINE)
    right, wrong = "\n".join([*readme, RIGHT]).splitlines(), WRONG.strip().splitlines()
    (tmp_path / "user.py").write_text("\n".join(right + wrong))
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--allow-untyped-defs",
        "--check-untyped-defs",
        "--follow-imports=silent",
        tmp_path / "user.py",
    ]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    flagged = {int(line) - 1 for line in re.findall(r"user\.py:(\d+): error", done.stdout)}
    assert [(right + wrong)[line] for line in sorted(flagged)] == wrong, done.stdout
