"""The manual's code runs, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import zipline

import drsr_zipline as dz

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name)
def test_the_code_runs(page, tmp_path, monkeypatch, zipline_root, capsys):
    """A page's blocks run as one script. Each that defines `initialize` is also backtested."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for code in blocks(page):
        exec(compile(code, name(page), "exec"), names)
        if "def initialize" in code:
            dates = pd.to_datetime(["2019-12-20", "2020-02-07"])
            perf = zipline.run_algorithm(
                *dates, names["initialize"], 1e7, analyze=names.pop("analyze", None), bundle="drsr-example"
            )
            assert perf["gross_leverage"].iloc[-1] > 0.5
    assert not re.search("No summary|could not be run", "".join(capsys.readouterr()))


def test_the_tutorial_ends_in_a_report_and_orders(tmp_path):
    page = ROOT / "docs" / "tutorial.md"
    prices, strategy = blocks(page)
    (tmp_path / "strategy.py").write_text(strategy)
    env = os.environ | {
        "ZIPLINE_ROOT": str(tmp_path),
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    }
    for command in ([sys.executable, "-c", prices], ["sh", "-ec", "".join(blocks(page, "sh"))]):
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert "Volatility: DRSR" in done.stdout and "Cash left" in done.stdout
    assert "limit in force" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in dz.__all__ if not re.search(rf"drsr_zipline\.{name}\b", text)] == []


def test_the_readme_has_the_real_output_of_the_main_command(zipline_root):
    def without_gaps(text):
        return re.sub(r"largest gap \S+", "", text).strip()

    (session,) = blocks(ROOT / "README.md", "console")
    command = "zipline run -f strategies/drsr_kantorovich.py"
    _, shown = session.split(f"$ {command}\n")
    done = subprocess.run([sys.executable, "-m", *command.split()], cwd=ROOT, capture_output=True, text=True)
    assert without_gaps(done.stdout) == without_gaps(shown)
    rows_at_80_columns = sum(len(line) // 81 + 1 for line in done.stdout.splitlines())
    assert rows_at_80_columns <= 24
