"""`drsr sweep`, on this machine and on a Dask cluster."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.batch import cluster, fingerprints, runner
from drsr_zipline.batch.grid import read_grid

STRATEGY = """
import os, time
import tqdm
from zipline.api import date_rules
import drsr_zipline as dz
import limits

def initialize(context):
    params = dz.parameters(lookback=20)
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(float(open("radius.txt").read())))
    context.rule = dz.Rebalancer(dz.Optimizer(risk, [dz.Bounds(0, limits.CAP)]), lookback=params.lookback)
    context.rule.schedule(date_rules.month_start())

def analyze(context, perf):
    context.rule.summary(perf)
    if "DOOMED" in os.environ:
        print(os.getppid(), os.getpid(), file=open("doomed", "w"), flush=True)
        time.sleep(300)
"""
SWEEP = (
    "sweep strategy.py --grid lookback=15,30 -e 2005-04-29 --store store --csv table.csv --json table.json"
)


@pytest.fixture(scope="module")
def finished(zipline_root, tmp_path_factory):
    """A folder in which the sweep has run on this machine."""
    from drsr_zipline.cli import main

    folder = tmp_path_factory.mktemp("sweep")
    (folder / "strategy.py").write_text(STRATEGY)
    (folder / "limits.py").write_text("CAP = 0.3\n")
    (folder / "radius.txt").write_text("0.001")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        main([*SWEEP.split(), "-j2"], standalone_mode=False)
    return folder


@pytest.fixture
def again(finished, drsr, monkeypatch):
    """Run that sweep again, and afterwards put its folder back as it was."""
    monkeypatch.chdir(finished)
    files = {path: path.read_bytes() for path in finished.rglob("*") if path.is_file()}
    yield lambda *flags: drsr(*SWEEP.split(), *flags)
    for path, content in files.items():
        path.write_bytes(content)


@pytest.fixture
def started(monkeypatch):
    """The labels that the sweep sets out to run. Each fails at once."""
    labels = []

    def run_all(jobs, at_once, on_finish, on_poll):
        for label in jobs:
            labels.append(label)
            on_finish(label, runner.JobResult(reason="Not now."))

    monkeypatch.setattr(runner, "run_one", lambda job: runner.JobResult())
    monkeypatch.setattr(runner, "run_all", run_all)
    return labels


def test_the_table_matches_a_plain_backtest_on_the_common_days(finished):
    import zipline
    from zipline.api import date_rules

    def initialize(context):
        optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Kantorovich(0.001)), [dz.Bounds(0, 0.3)])
        dz.Rebalancer(optimizer, lookback=15).schedule(date_rules.month_start())

    start, end = pd.to_datetime(["2005-01-03", "2005-04-29"])
    perf = zipline.run_algorithm(start, end, initialize, 10e6, bundle="drsr-example")
    returns = perf["returns"]["2005-03-02":]  # the longer lookback first trades a month after this one

    table = pd.read_csv(finished / "table.csv", index_col="lookback")
    assert table.at[15, "Sharpe ratio"] == pytest.approx(returns.mean() / returns.std() * 252**0.5)
    assert table.at[15, "Sharpe ratio"] != table.at[30, "Sharpe ratio"]
    assert json.loads((finished / "table.json").read_text())["start"] == "2005-03-02"
    assert "lookback=30" in (finished / "sweep.html").read_text()


def test_saved_runs_are_not_made_again(again, started):
    before = Path("table.json").read_text()
    Path("table.json").unlink()
    assert again().exit_code == 0
    assert started == [] and Path("table.json").read_text() == before


def test_a_damaged_run_is_made_again_and_a_failure_loses_no_other(again, started):
    path = next(Path("store").iterdir())
    path.write_bytes(path.read_bytes()[:500])
    result = again()
    assert len(started) == 1 and f"{path} is damaged, so {started[0]} is run again" in result.output
    assert result.exit_code == 1
    table = pd.read_csv("table.csv", index_col="Run")
    assert table["Failure"].dropna().to_dict() == {started[0]: "Not now."}
    assert table["Sharpe ratio"].count() == 1


@pytest.mark.parametrize("file", ["strategy.py", "limits.py", "radius.txt"])
def test_a_changed_file_is_not_served_stale_results(again, started, file):
    Path(file).write_text(Path(file).read_text() + "\n")
    again()
    assert started == ["lookback=15", "lookback=30"]


def test_a_run_records_just_what_the_strategy_brought_in(finished):
    found = json.loads(next((finished / "store").iterdir()).read_text())["run"]["inputs"]
    assert set(found["files"]) == {"limits.py", "radius.txt"} and set(found["packages"]) == {"tqdm"}


def test_a_bad_value_stops_the_sweep_before_any_run(again, drsr, monkeypatch):
    monkeypatch.delattr(runner, "run_all")
    result = drsr("sweep", "strategy.py", "--grid=lookback=20,2o", "-e2005-02-01", "--store=store")
    assert result.exit_code == 1 and "'lookback' takes a whole number, not '2o'" in result.output


def test_a_name_that_is_never_read_stops_the_sweep(drsr, monkeypatch):
    monkeypatch.delattr(runner, "run_all")
    Path("own.py").write_text(
        "import zipline, drsr_zipline as dz\n"
        "def initialize(context):\n"
        "    dz.Rebalancer(dz.EqualWeight(), lookback=int(zipline.extension_args.days)).schedule()\n"
    )
    result = drsr("sweep", "own.py", "--grid=days=5,6", "--grid=radus=1,2", "-e2005-01-05")
    assert result.exit_code == 1 and "never reads the parameter 'radus'" in result.output


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        (["radius"], "Write it like"),
        (["radius="], "empty value"),
        (["radius=1,,2"], "empty value"),
        (["radius=0.001,1e-3"], "repeats"),
        (["radius=1", "radius=2"], "twice"),
        (["fixed=1,2"], "both -x and --grid"),
        (['names="a,b'], "stray quote"),
        ([f"{name}=0,1,2,3,4,5,6" for name in "abcde"], "16,807 combinations"),
    ],
)
def test_bad_grids(axes, message):
    with pytest.raises(dz.InputError, match=message):
        read_grid(axes, ["fixed"])


def test_a_quoted_value_holds_commas():
    assert read_grid(['tickers="KO,PG", GE'], []) == {"tickers": ["KO,PG", "GE"]}


def test_a_cluster_that_loses_a_worker_gives_the_local_results(again, zipline_root, tmp_path, until, ended):
    from concurrent.futures import ThreadPoolExecutor

    from distributed import LocalCluster

    local = Path("table.json").read_text()
    root = shutil.copytree(zipline_root, tmp_path / "root")
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
            )
        )
        for extra in ({}, {"DOOMED": "1"}):
            flags = "--nthreads 1 --no-nanny --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
            worker = subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "dask",
                    "worker",
                    scheduler.scheduler_address,
                    *flags.split(),
                    "--local-directory",
                    tmp_path,
                ],
                env=os.environ | {"ZIPLINE_ROOT": str(root)} | extra,
            )
            stack.callback(worker.wait)
            stack.callback(worker.kill)
        scheduler.wait_for_workers(2, timeout=120)
        flags = "--scheduler", scheduler.scheduler_address, "--store", tmp_path / "store"

        def kill():
            parent, child = until(lambda: Path("doomed").exists() and Path("doomed").read_text().split())
            assert int(parent) == worker.pid
            worker.kill()
            return child

        with ThreadPoolExecutor() as pool:
            killing = pool.submit(kill)
            Path("table.json").unlink()
            result = again(*flags)
        assert result.exit_code == 0, result.output
        assert Path("table.json").read_text() == local
        until(lambda: ended(killing.result()))

        (benchmark,) = root.glob("data/drsr-example/*/benchmark.csv")
        benchmark.write_text("date,return\n")
        result = again(*flags, "--capital-base=1e6")
        assert result.exit_code == 1 and "differs from this machine in the bundle's data" in result.output


def test_a_worker_without_the_bundle_says_so(zipline_root, tmp_path, monkeypatch):
    environment = fingerprints.describe_environment(next((zipline_root / "data" / "drsr-example").iterdir()))
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path))
    assert cluster._mismatch("drsr-example", environment) == f"it has no bundle 'drsr-example' in {tmp_path}"


def test_no_dask_and_no_scheduler_are_explained(again, monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        flags = "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}", "--store", tmp_path
        assert "No Dask scheduler answers" in again(*flags).output
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "pip install 'dask[distributed]'" in again(*flags).output


def test_an_upgrade_during_a_sweep_stops_it(again, started, monkeypatch, tmp_path):
    def upgrade(job):
        monkeypatch.setattr(fingerprints.metadata, "version", lambda name: "99")
        return runner.JobResult()

    monkeypatch.setattr(runner, "run_one", upgrade)
    assert "Changed during the sweep: the version of drsr-zipline" in again("--store", tmp_path).output
    assert len(started) == 1


def test_inputs_are_named_as_the_command_finds_them(tmp_path):
    """The worker starts in a parent of the command's folder."""
    home = tmp_path / "project"
    home.mkdir()
    for path in (home / "helper.py", tmp_path / "beside.csv", tmp_path / "relative.csv"):
        path.write_text("")
    script = f"""
from pathlib import Path
from drsr_zipline.batch.child.watcher import Watcher
watcher = Watcher(b"", Path("scratch"), Path({str(home)!r}))
for name in ({str(home / "helper.py")!r}, {str(tmp_path / "beside.csv")!r}, "relative.csv"):
    open(name).close()
print(*watcher.finish()["files"])
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["helper.py", str(tmp_path / "beside.csv"), "relative.csv"]


def test_another_version_of_dask_is_refused_before_any_task():
    ours, theirs = (
        {"packages": {"dask": version, "distributed": version}} for version in ("2026.1", "2024.8")
    )
    client = SimpleNamespace(
        get_versions=lambda: {"client": ours, "scheduler": ours, "workers": {"w": theirs}}
    )
    with pytest.raises(dz.InputError, match=r"Worker w has dask 2024\.8, and this machine has 2026\.1"):
        cluster.run_all(
            client, {"run": SimpleNamespace(settings=SimpleNamespace(bundle=""))}, {}, *[print] * 3
        )
