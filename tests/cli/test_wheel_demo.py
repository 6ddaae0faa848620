"""The built wheel is enough for `drsr demo`, away from the repository."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[2]


def test_demo_runs_from_the_wheel_in_an_empty_folder(tmp_path):
    site, folder = tmp_path / "site", tmp_path / "elsewhere"
    folder.mkdir()
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)

    result = subprocess.run(
        [
            sys.executable,
            "-m",
            "drsr_zipline",
            "demo",
            "--all",
            "-s",
            "2022-12-01",
            "-j2",
            "--json",
            "table.json",
        ],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(site), "ZIPLINE_ROOT": str(tmp_path / "root")},
        capture_output=True,
        text=True,
    )

    assert result.returncode == 0, result.stderr
    assert f"Comparing the strategies in {site}" in result.stdout
    assert sorted(path.name for path in folder.iterdir()) == ["report.html", "table.json"]
    table = json.loads((folder / "table.json").read_text())["performance"]
    assert next(iter(table)) == "drsr_calibrated"
    page = (folder / "report.html").read_text()
    for strategy in (ROOT / "strategies").glob("*.py"):
        assert table[strategy.stem]["Largest leverage"] > 0.15 and strategy.stem in page


def test_the_first_run_prints_one_screen_that_ends_with_the_page(tmp_path):
    result = subprocess.run(
        [sys.executable, "-m", "drsr_zipline", "demo", "-s", "2022-08-01"],
        cwd=tmp_path,
        env={**os.environ, "ZIPLINE_ROOT": str(tmp_path / "root"), "COLUMNS": "80"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )

    lines = result.stdout.splitlines()
    assert result.returncode == 0, result.stdout
    assert len(lines) <= 25 and lines[-1] == "Wrote report.html"
    assert sum(line.startswith("  its SAA") for line in lines) == 3 and "[3/3]" in result.stdout
