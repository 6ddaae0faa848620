"""What users made with a release still works. Never write the files beside this one again."""

import gzip
import pickle
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.moved import MOVED, MOVED_NAMES

HERE = Path(__file__).parent
STORED = pickle.loads(gzip.decompress((HERE / "objects.pickle.gz").read_bytes()))
# By release and name, an optimizer with each part that the release had, its solution and its backtest.
PARTS = {
    f"{path.name[6:13]}-{name}": stored
    for path in sorted(HERE.glob("parts-*.pickle.gz"))
    for name, stored in pickle.loads(gzip.decompress(path.read_bytes())).items()
}
RETURNS = dz.example_prices().pct_change().tail(60).iloc[:, :4]


@pytest.mark.parametrize("name", STORED["expected"])
def test_a_pickled_solution_and_its_optimizer(name):
    expected, stored = STORED["expected"][name], STORED["solutions"][name]
    for solution in (stored, pickle.loads(pickle.dumps(stored))):
        assert solution.weights.tolist() == expected["weights"] and solution.mean == pytest.approx(
            expected["mean"]
        )
        assert solution.distribution == expected["distribution"] and solution.warnings == {}
        assert solution.worst_case.probabilities.sum() == pytest.approx(1)
    again = STORED["optimizers"][name].solve(RETURNS, holdings=0.25)
    assert again.risk == pytest.approx(expected["risk"], abs=1e-6)


@pytest.mark.parametrize("name", PARTS)
def test_each_part_of_a_model_as_a_release_pickled_it(name):
    stored = PARTS[name]
    optimizer, solution, run = (pickle.loads(stored[key]) for key in ("optimizer", "solution", "run"))

    assert solution.weights.tolist() == stored["weights"]
    assert solution.warnings == stored["warnings"]
    assert solution.contributions.sum() == pytest.approx(solution.risk_over_cash)
    assert solution.distribution in solution._repr_html_().replace("&#x27;", "'")
    assert (1 + run.returns).prod() == stored["wealth"]
    assert repr(optimizer).startswith(type(optimizer).__name__)
    assert optimizer.solve(RETURNS, holdings=0.25).risk == pytest.approx(stored["risk"], abs=1e-6)


def test_a_pickled_walk_forward():
    assert (1 + STORED["run"].returns).prod() == STORED["wealth"] and STORED["run"].counts == {"optimal": 4}


def test_a_saved_state_of_format_1():
    state = dz.State.from_json((HERE / "state-format-1.json").read_text())
    assert [earned for _, earned in state.uncounted] == [0.01, -0.02]
    assert state.limits["volatility"].through == RETURNS.index[-4]

    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(dz.CrossValidated([0.001, 0.002], 2, every=9)))
    limits = [dz.Exposure(net=(0, 1)), dz.MaxVolatility(0.1, calibrated=True)]
    after = dz.Policy(dz.Optimizer(risk, limits), lookback=40).decide(RETURNS, state=state).state
    assert after.radii[0].uses_left == state.radii[0].uses_left - 1 == 5
    steps = 3 / 252 * (252 * (np.array([0.01, -0.02]) / 0.1) ** 2 - 1) / 2
    assert after.limits["volatility"].theta == pytest.approx(state.limits["volatility"].theta + steps.sum())


def test_a_pickled_rule_and_its_log():
    rule, log = pickle.loads(gzip.decompress((HERE / "rule.pickle.gz").read_bytes()))
    assert (rule.lookback, rule.last_state) == (20, dz.State())
    assert pd.DataFrame(log).columns.tolist() == ["date", "assets", "status", "note"]
    assert [entry.status for entry in log] == ["optimal"] * 2


def test_the_manual_s_example_of_a_new_set():
    names = {"__name__": __name__}
    exec((HERE / "new_set.txt").read_text(), names)
    assert names["solution"].risk == pytest.approx(names["cvar"])


def test_the_block_in_extension_py(zipline_root):
    script = (
        HERE / "extension.txt"
    ).read_text() + "from zipline.data.bundles import bundles; print(*bundles)"
    assert (
        "drsr-example"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    )


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_is_the_new_module(old):
    assert import_module(old) is import_module(MOVED[old])


@pytest.mark.parametrize("old", MOVED_NAMES)
def test_an_old_name_is_the_new_object(old):
    assert pkgutil.resolve_name(old) is pkgutil.resolve_name(MOVED_NAMES[old])
