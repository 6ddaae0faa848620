"""`drsr ingest`, `drsr bundles` and `drsr remove`, as a user meets them."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from zipline import get_calendar
from zipline.data import bundles

import drsr_zipline as dz
from drsr_zipline.cli import main
from drsr_zipline.data.bundles import registry
from drsr_zipline.data.bundles.ingest import ingest
from drsr_zipline.data.bundles.registration import register_all
from drsr_zipline.data.reading import read_prices
from drsr_zipline.trading.startup.defaults import resolve_run

# Dies for real, once the bars are on disk and before the adjustments are.
KILLED = """
import os, signal
from drsr_zipline.cli import main
from drsr_zipline.data.bundles.writing import stores
stores._write_actions = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main(["ingest", "mine", "prices.csv"])
"""


def drsr(*arguments, status=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture
def closes():
    """Also saved as prices.csv."""
    days = get_calendar("XNYS").sessions_in_range("2021-01-04", "2021-03-05").rename("date")
    returns = np.random.default_rng(3).normal(0, 0.01, (len(days), 3))
    frame = pd.DataFrame(50 * np.cumprod(1 + returns, axis=0), days, ["A", "B", "IDX"]).round(2)
    frame.to_csv("prices.csv")
    return frame


def test_an_old_foreign_bundle_runs_with_no_setup_after_its_source_is_gone(closes):
    closes = closes.set_axis(pd.date_range("2001-01-01", periods=len(closes), name="date"))
    closes.to_csv("prices.csv")
    output = drsr("ingest", "mine", "prices.csv", "--calendar", "24/7", "--benchmark", "idx")
    assert "Added the drsr-zipline block" in output
    assert output.endswith("-b mine\n")
    Path("prices.csv").unlink()
    Path("rule.py").write_text(
        "import drsr_zipline as dz\n"
        "def initialize(context):\n"
        "    dz.Rebalancer(dz.EqualWeight(), lookback=20).schedule()\n"
    )
    command = [sys.executable, "-m", "zipline", "run", "-f", "rule.py", "-b", "mine", "-o", "perf.pickle"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    last = pd.read_pickle("perf.pickle").iloc[-1]
    assert {position["sid"].symbol for position in last.positions} == {"A", "B"}
    assert last.benchmark_period_return == pytest.approx(closes.IDX.iloc[-1] / closes.IDX.iloc[0] - 1)


def test_a_path_a_frame_and_prices_give_the_same_bundle(closes, hold):
    for source in ["prices.csv", closes, read_prices(closes)]:
        made = ingest("mine", source, quiet=True)
        assert (made.calendar, made.start, made.end) == ("XNYS", *closes.index[[0, -1]])
        np.testing.assert_allclose(hold("B").seen, closes["B"])


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGKILL")
@pytest.mark.parametrize("first", [True, False])
def test_a_killed_ingest_changes_nothing(closes, hold, root, first):
    if not first:
        ingest("mine", 2 * closes)
    before = drsr("bundles")
    assert subprocess.run([sys.executable, "-c", KILLED]).returncode == -signal.SIGKILL
    assert any(root.glob("data/.drsr-staging-*/mine/daily_equities.bcolz"))
    assert drsr("bundles") == before
    if first:
        with pytest.raises(dz.InputError, match="no bundle named 'mine'"):
            resolve_run(bundle="mine")
        ingest("mine", 2 * closes)
    np.testing.assert_allclose(hold().seen, 2 * closes["A"])


def test_bundles_are_listed_and_removed(closes, root):
    drsr("ingest", "mine", "prices.csv")
    registry.add("unfinished")
    _, row, fault = drsr("bundles").splitlines()
    assert row.split()[:5] == ["mine", "3", "2021-01-04", "2021-03-05", "XNYS"]
    assert fault.startswith("unfinished: no data")
    drsr("remove", "mine")
    drsr("remove", "unfinished")
    assert "no bundles yet" in drsr("bundles")
    assert "made no bundle" in drsr("remove", "mine", status=1)
    assert not any((root / "data").iterdir())


def test_a_name_that_the_user_takes_later_keeps_their_data(closes, root):
    drsr("ingest", "mine", "prices.csv")
    bundles.unregister("mine")
    bundles.register("mine", print)
    (theirs := root / "data" / "mine" / "2020-01-01T00;00;00").mkdir()
    drsr("remove", "mine")
    assert list(theirs.parent.iterdir()) == [theirs]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("../up prices.csv", "cannot name a bundle"),
        ("drsr-example prices.csv", "kept for the example"),
        ("theirs prices.csv", "drsr did not make"),
        ("mine prices.csv --calendar XLOM", "Did you mean XLON"),
        ("mine prices.csv --benchmark SPY", "not among the tickers (A, B, IDX)"),
    ],
)
def test_bad_arguments_get_a_plain_message(closes, root, arguments, message):
    root.mkdir()
    (root / "extension.py").write_text(
        "from zipline.data.bundles import register\nregister('theirs', print)\n"
    )
    assert message in drsr("ingest", *arguments.split(), status=1)
    assert [path.name for path in root.iterdir()] == ["extension.py"]


def test_a_bundle_stored_in_format_1_still_runs(root, hold):
    """Never rebuild the archive: it stands for the bundles on users' disks.

    A closes at 20, 20, 10, 9.5 and 11 in Warsaw, splits 2 for 1 on the third day and pays 0.5 on the fourth.
    """
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), root)
    assert drsr("bundles").splitlines()[1].split()[:5] == [
        "mine",
        "1",
        "2003-03-03",
        "2003-03-07",
        "XWAR-from-2002",
    ]
    assert list(hold(capital=1000).portfolio_value) == pytest.approx([1000, 1000, 1000, 1000, 1150])


def test_a_newer_format_asks_for_an_upgrade(closes):
    manifest = ingest("mine", closes).folder / registry.MANIFEST
    manifest.write_text(json.dumps({"format": 2}))
    register_all()
    assert "Upgrade" in drsr("bundles")
    with pytest.raises(dz.InputError, match="Upgrade"):
        resolve_run(bundle="mine")
