"""Bundles are read back through zipline's own readers."""

import os

import numpy as np
import pandas as pd
import pytest
from zipline.data import bundles

import drsr_zipline as dz
from drsr_zipline.data.bundles import registry
from drsr_zipline.data.bundles.ingestions import find_ingestion
from drsr_zipline.data.bundles.registration import register_all
from drsr_zipline.data.bundles.writing import writer
from drsr_zipline.data.bundles.writing.writer import write_bundle

DAYS = pd.bdate_range("2021-03-01", periods=5)


def bars(closes, days=DAYS, volume=1e6):
    return pd.DataFrame({**dict.fromkeys(["open", "high", "low", "close"], closes), "volume": volume}, days)


def read_closes(name, days):
    register_all()
    with bundles.load(name) as data:
        assets = data.asset_finder.retrieve_all(data.asset_finder.sids)
        (closes,) = data.equity_daily_bar_reader.load_raw_arrays(["close"], days[0], days[-1], assets)
    return pd.DataFrame(closes, days, [asset.symbol for asset in assets])


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path))
    known = set(bundles.bundles)
    yield tmp_path
    for name in set(bundles.bundles) - known:
        bundles.unregister(name)


def test_the_example_bundle_holds_the_shipped_prices_unrounded_and_no_index(zipline_root):
    prices = dz.example_prices()
    assert prices.shape == (4529, 20)
    pd.testing.assert_frame_equal(read_closes("drsr-example", prices.index), prices, rtol=1e-13, atol=0)


def test_gaps_late_listings_and_row_order_keep_prices_on_their_dates(root):
    write_bundle("mine", {"A": bars([5, 1, 2], DAYS[[4, 0, 1]]), "B": bars([7, 8], DAYS[2:4])})
    gap = np.nan
    np.testing.assert_allclose(read_closes("mine", DAYS).T, [[1, 2, gap, gap, 5], [gap, gap, 7, 8, gap]])


def test_an_interrupted_ingest_leaves_the_previous_one(root, monkeypatch):
    good = write_bundle("mine", {"A": bars(10.0)})

    def interrupt(*arguments, **options):
        # A kill runs no clean-up, so what zipline sees must be right at this very moment too.
        assert find_ingestion("mine") == good
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(writer, "write_stores", interrupt)
        write_bundle("mine", {"A": bars(20.0)})
    assert read_closes("mine", DAYS)["A"].eq(10).all()
    assert os.listdir(root / "data") == ["mine"]
    write_bundle("mine", {"A": bars(30.0)})
    assert read_closes("mine", DAYS)["A"].eq(30).all()


def test_only_old_staging_folders_are_cleared(root):
    old, running = root / "data" / ".drsr-staging-a", root / "data" / ".drsr-staging-b"
    old.mkdir(parents=True)
    running.mkdir()
    os.utime(old, (0, 0))
    write_bundle("mine", {"A": bars(10.0)})
    assert (old.exists(), running.exists()) == (False, True)


def test_zipline_ingest_does_not_hide_the_data(root):
    good = write_bundle("mine", {"A": bars(10.0)})
    register_all()
    with pytest.raises(dz.InputError, match="cannot refresh"):
        bundles.ingest("mine")
    assert find_ingestion("mine") == good


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (bars([1, 1, 0, 1, 1]), "price .* 2021-03-03"),
        (bars(np.inf), "price"),
        (bars(np.nan), "price"),
        (
            bars(1, pd.to_datetime(["2021-03-01", "2201-03-02"])),
            "2201-03-02, and XNYS's sessions are known only",
        ),
        (bars(1, DAYS[[0, 0]]), "second row on 2021-03-01"),
        (bars(1, pd.to_datetime(["2021-03-06"])), "no session"),
        (bars(1, DAYS[:0]), "no prices"),
    ],
)
def test_bars_that_zipline_would_corrupt_are_refused(root, frame, message):
    with pytest.raises(dz.InputError, match=message):
        write_bundle("mine", {"A": frame})
    assert not any(root.iterdir())


@pytest.mark.parametrize("name", ["", "..", "../up", "a/b", ".hidden", "quandl", "theirs"])
def test_a_name_cannot_leave_the_folder_or_take_another_bundle(root, name):
    (root / "data" / "theirs" / "2020-01-01T00;00;00").mkdir(parents=True)
    with pytest.raises(dz.InputError, match="name"):
        write_bundle(name, {"A": bars(1)})
    with pytest.raises(dz.InputError, match="made no bundle"):
        registry.remove(name)


@pytest.mark.parametrize(("text", "message"), [("{", "damaged"), ('{"format": 2}', "Upgrade")])
def test_one_unreadable_entry_hides_no_other(root, text, message):
    registry.add("good")
    (root / "drsr-bundles" / "bad.json").write_text(text)
    with pytest.warns(UserWarning, match=message):
        register_all()
    assert {"good", "bad"} & set(bundles.bundles) == {"good"}
