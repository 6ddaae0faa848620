"""`drsr compare`, on real zipline runs."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import drsr_zipline as dz
from drsr_zipline.batch import runner

HOLD = """
import zipline
from zipline.api import *

def initialize(context):
    set_slippage(slippage.NoSlippage())
    set_commission(commission.NoCommission())

def handle_data(context, data):
    if not context.portfolio.positions:
        order(symbol(zipline.extension_args.ticker), 1000)
"""


def test_failures_lose_no_other_strategy(drsr):
    files = {
        "-a b/hold.py": HOLD,
        "other/hold.py": "def initialize(context):\n    pass\ndef handle_data(context, data):\n    1 / 0\n",
        "-killed.py": "import os\nos.kill(os.getpid(), 9)\n",
    }
    for name, source in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(source)

    flags = "-s 2020-01-02 -e 2020-01-31 --capital-base 1e5 -x ticker=KO -x tiker=PG -j 2 --json out.json"
    result = drsr("compare", *flags.split(), "--", *files)

    assert result.exit_code == 1
    saved = json.loads(Path("out.json").read_text())
    assert saved["failures"]["other/hold"] == "ZeroDivisionError: division by zero (hold.py, line 4)"
    assert "signal 9" in saved["failures"]["-killed"]
    closes = dz.example_prices()["KO"]
    gain = 1000 * (closes["2020-01-31"] - closes["2020-01-03"])
    assert saved["performance"]["-a b/hold"]["Total return"] == pytest.approx(gain / 1e5, abs=2e-5)
    assert "-a b/hold never read -x tiker," in result.output
    assert "-a b/hold" in Path("report.html").read_text()


def test_ctrl_c_leaves_no_process(zipline_root, tmp_path, until, ended):
    (tmp_path / "slow.py").write_text(
        "import os, subprocess, time\n"
        "print(os.getpid(), subprocess.Popen(['sleep', '300']).pid, file=open('pids', 'w'), flush=True)\n"
        "time.sleep(300)\n"
    )
    (scratch := tmp_path / "scratch").mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", "drsr_zipline", "compare", "slow.py"],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(scratch)},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as command:
        try:
            pids = until(lambda: (tmp_path / "pids").exists() and (tmp_path / "pids").read_text().split())
        finally:
            command.send_signal(signal.SIGINT)
        assert "Traceback" not in command.communicate(timeout=60)[1]

    assert command.returncode == 1
    until(lambda: all(map(ended, pids)))
    assert not list(scratch.glob("drsr-*"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o hold.py/report.html", "Cannot write"),
        ("missing.py", "does not exist"),
        ("-b nonesuch", "drsr ingest NAME PATH"),
        ("-s 1999-01-01", "outside the data"),
        ("-x radius", "-x radius=0.002"),
        ("--capital-base nan", "positive amount"),
    ],
)
def test_bad_input_is_refused_before_any_run(drsr, monkeypatch, flags, message):
    monkeypatch.delattr(runner, "Process")
    Path("hold.py").write_text(HOLD)
    result = drsr("compare", "hold.py", *flags.split())
    assert result.exit_code and message in result.output


def test_missing_setup_names_the_remedy(drsr, monkeypatch, tmp_path):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "empty"))
    Path("hold.py").write_text(HOLD)
    result = drsr("compare", "hold.py")
    assert result.exit_code == 1 and "Run `drsr setup`" in result.output
