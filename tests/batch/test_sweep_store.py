"""Saved runs: their format, and what makes them stale."""

import dataclasses
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.batch import fingerprints, store
from drsr_zipline.batch.runner import Job
from drsr_zipline.data.bundles.example_bundle import ingest_example
from drsr_zipline.data.bundles.ingestions import find_ingestion
from drsr_zipline.report.sweep import Sweep
from drsr_zipline.trading.startup.defaults import RunSettings

FIXTURE = Path(__file__).parent / "store-format-1"


def test_format_1_opens():
    (path,) = FIXTURE.iterdir()
    run = store.load(FIXTURE, path.stem)
    row = Sweep("saa.py", {"a": {"lookback": "100"}}, {"a": run["trial"]}, {}, {}).table.loc["a"]
    returns = pd.Series(json.loads(path.read_text())["run"]["trial"]["returns"])
    assert row["Sharpe ratio"] == pytest.approx(returns.mean() / returns.std() * 252**0.5)
    assert row.notna().all() and row["Fallbacks"] == 0
    assert fingerprints.changed_inputs(run["inputs"]) == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("0.25", "0.26", "damaged"), ("}}", "", "damaged"), ('"format": 1', '"format": 2', "format 2")],
)
def test_an_altered_entry_is_refused(tmp_path, old, new, message):
    store.save(tmp_path, "k", {"value": 0.25})
    assert store.load(tmp_path, "k")["value"] == 0.25
    (path,) = tmp_path.iterdir()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(dz.InputError, match=message):
        store.load(tmp_path, "k")


def test_the_key_changes_with_everything_that_a_run_is_given():
    start, end, other = pd.to_datetime(["2020-01-02", "2020-06-01", "2020-03-02"])
    run = RunSettings("b", "XNYS", start, end, Path("data"), None)
    job = Job(Path("/a/s.py"), b"pass", run, 1e6, {"radius": "1"})
    runs = [{"start": other}, {"end": other}, {"bundle": "c"}, {"calendar": "XLON"}]
    changes = [
        {"source": b"pass "},
        {"capital": 2e6},
        {"parameters": {"radius": "2"}},
        {"path": Path("/b/s.py")},
    ]
    changes += [{}, *({"settings": dataclasses.replace(run, **change)} for change in runs)]
    keys = {store.compute_key(dataclasses.replace(job, **change), {"v": "1"}) for change in changes}
    assert len(keys | {store.compute_key(job, {"v": "2"})}) == len(changes) + 1


def test_the_environment_follows_the_prices_and_the_versions(zipline_root, tmp_path, monkeypatch):
    def now():
        return fingerprints.describe_environment(find_ingestion("drsr-example"))

    before = now()
    monkeypatch.setenv("ZIPLINE_ROOT", str(shutil.copytree(zipline_root, tmp_path / "copy")))
    ingest_example()
    assert now() == before  # the same prices, ingested again

    prices = dz.example_prices()
    prices.iloc[100, 3] += 0.01
    monkeypatch.setattr("drsr_zipline.data.bundles.example_bundle.example_prices", lambda: prices)
    ingest_example()
    version = fingerprints.metadata.version
    monkeypatch.setattr(
        fingerprints.metadata, "version", lambda name: "9" if "drsr" in name else version(name)
    )
    assert [name for name, value in now().items() if value != before[name]] == [
        "the bundle's data",
        "the version of drsr-zipline",
    ]
    assert fingerprints.changed_inputs(
        {"files": {}, "packages": {"tqdm": "0.1", "click": version("click")}}
    ) == ["tqdm"]


@pytest.mark.parametrize(
    ("file", "is_covered"),
    [
        ("decision/policy.py", True),
        ("engine/splits.py", True),
        ("inputs/dates.py", True),
        ("risk/losses.py", True),
        ("cli/sweep.py", False),
    ],
)
def test_the_software_follows_the_code_that_a_backtest_runs(tmp_path, monkeypatch, file, is_covered):
    monkeypatch.setattr(fingerprints, "PACKAGE_FOLDER", tmp_path)
    before = fingerprints.describe_software()
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).write_text("edited = True")
    assert (fingerprints.describe_software() != before) == is_covered
