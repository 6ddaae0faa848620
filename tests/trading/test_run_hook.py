"""What `zipline run` does after `drsr setup`."""

import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner
from zipline import __main__ as zipline_cli
from zipline.data import bundles
from zipline.data.bundles.csvdir import csvdir_equities
from zipline.utils import run_algo

import drsr_zipline as dz
from drsr_zipline.data.files import shipped_folder
from drsr_zipline.trading.startup.defaults import resolve_run
from drsr_zipline.trading.startup.hook import imports_package

THEIRS = "def initialize(context):\n    pass  # import drsr_zipline\n"
OURS = "import drsr_zipline\n" + THEIRS
DECEMBER = ["-s", "2022-12-01", "-e", "2022-12-28"]


@pytest.fixture
def run(zipline_root, tmp_path, monkeypatch):
    """Run zipline's real command line in this process, loading extension.py afresh."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(zipline_cli.run, "callback", zipline_cli.run.callback)  # to be restored
    monkeypatch.setattr(run_algo, "_loaded_extensions", set())

    def run(source, *flags):
        (tmp_path / "algorithm.py").write_text(source)
        # zipline's default for this is the time of its import, which was before the set-up.
        now = ["--bundle-timestamp", str(pd.Timestamp.now("UTC"))]
        arguments = ["--strict-extensions", "run", "-f", "algorithm.py", *now, *flags]
        return CliRunner().invoke(zipline_cli.main, arguments, catch_exceptions=False)

    return run


def test_defaults_cover_the_whole_example_bundle(zipline_root):
    settings = resolve_run()
    assert (settings.bundle, settings.calendar) == ("drsr-example", "XNYS")
    assert [settings.start, settings.end] == list(dz.example_prices().index[[0, -1]])
    assert resolve_run(start="2005-01-01") == settings  # a holiday is not outside the data


def test_a_piped_algorithm_runs_in_a_new_process_and_dumps_no_frame(zipline_root):
    source = OURS + "def analyze(context, perf):\n    print(perf.index[-1].date())\n"
    command = [sys.executable, "-m", "zipline", "run", "-f", "-", "-s", "2022-12-01"]
    result = subprocess.run(command, input=source, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "2022-12-28\n"), result.stderr
    assert "warning" not in result.stderr.lower()


def test_the_benchmark_is_the_index_unless_another_is_asked_for(run):
    def benchmark_return(source, *flags):
        assert run(source, *DECEMBER, "-o", "perf.pickle", *flags).exit_code == 0
        return pd.read_pickle("perf.pickle")["benchmark_period_return"].iloc[-1]

    index = pd.read_csv(shipped_folder("bundles") / "drsr-example" / "index.csv.gz", index_col=0)["SP500"]
    coke = dz.example_prices()["KO"]
    assert benchmark_return(OURS) == pytest.approx(index["2022-12-28"] / index["2022-11-30"] - 1)
    assert benchmark_return(OURS, "--no-benchmark") == 0
    expected = pytest.approx(coke["2022-12-28"] / coke["2022-11-30"] - 1)
    assert benchmark_return(OURS, "--benchmark-symbol", "KO") == expected
    own = OURS + "    context.set_benchmark(context.symbol('KO'))\n"
    assert benchmark_return(own) == expected


def test_an_explicit_dash_prints_the_frame(run):
    assert "[19 rows" in run(OURS, *DECEMBER, "-o", "-").output


def test_other_algorithms_keep_ziplines_behaviour(run):
    assert "must specify dates" in run(THEIRS).output
    with pytest.raises(ValueError, match="no data for bundle 'quandl'"):
        run(THEIRS, *DECEMBER)
    assert "[19 rows" in run(THEIRS, *DECEMBER, "-b", "drsr-example", "--no-benchmark").output


def test_dates_and_calendar_come_from_someone_elses_bundle(run, tmp_path):
    # London is open on the US holiday of 18 January. Recent, as its calendar covers only 20 years.
    days = pd.bdate_range("2021-01-11", "2021-01-22", name="date")
    (tmp_path / "daily").mkdir()
    frame = pd.DataFrame(10.0, days, ["open", "high", "low", "close", "volume"])
    frame.to_csv(tmp_path / "daily" / "VOD.csv")
    bundles.register("london", csvdir_equities(["daily"], str(tmp_path)), calendar_name="XLON")
    try:
        bundles.ingest("london")
        result = run(OURS, "-b", "london", "-o", "perf.pickle")
        for flags in (["-s", "2021-01-08"], ["-e", "2021-01-25"]):
            assert "covers 2021-01-11 to 2021-01-22" in run(OURS, "-b", "london", *flags).output
    finally:
        bundles.unregister("london")
    assert result.exit_code == 0, result.output
    assert list(pd.read_pickle("perf.pickle").index.date) == list(days.date)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-b quandl", "Run `zipline ingest -b quandl`"),
        ("-s 2004-12-31", "The start, 2004-12-31, is outside the data"),
        ("-s 2023-01-05", "covers 2005-01-03 to 2022-12-28"),
        ("-e 2022-12-29", "The end, 2022-12-29, is outside the data"),
        ("-s 2012-01-05 -e 2011-01-05", "after the end"),
        ("-s 2022-12-24 -e 2022-12-26", "no session"),
        ("--trading-calendar MARS", "no calendar 'MARS'"),
        ("--data-frequency minute", "daily bars only"),
        ("--bundle-timestamp 2020-01-01", "first ingested after"),
        ("-o missing/perf.pickle", "cannot be saved"),
    ],
)
def test_bad_flags_get_a_plain_message(run, flags, message):
    result = run(OURS, *flags.split())
    assert result.exit_code == 1
    assert message in result.output


def test_an_unknown_bundle_lists_those_with_data(run):
    result = run(OURS, "-b", "nope")
    listed = result.output.partition("no bundle named 'nope'. Bundles with data, for -b: ")[2]
    assert result.exit_code == 1
    assert "drsr-example" in listed  # beside any that other tests have ingested
    assert "quandl" not in listed


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("import os, drsr_zipline as dz", True),
        ("def f():\n    from drsr_zipline.errors import InputError", True),
        ("'import drsr_zipline'", False),
        ("import drsr_zipline_extras", False),
        ("from .drsr_zipline import x", False),
    ],
)
def test_only_a_real_import_counts(source, expected):
    assert imports_package(source) is expected
