"""Fixtures for the whole suite."""

import os

# Before NumPy loads: the suite runs a process a core, and more threads only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"
os.environ["COLUMNS"] = "80"  # tables and help take their layout from the terminal's width

import pytest

import drsr_zipline as dz


@pytest.fixture(scope="session", autouse=True)
def _scratch_root(tmp_path_factory):
    """Keep every test away from the user's own zipline folder. Each xdist worker has its own."""
    root = tmp_path_factory.mktemp("zipline")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZIPLINE_ROOT", str(root))
        yield root


@pytest.fixture(scope="session")
def zipline_root(_scratch_root):
    """The folder in $ZIPLINE_ROOT after `drsr setup`, for this process and its children."""
    from drsr_zipline.cli import main
    from drsr_zipline.trading.extension import load

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZIPLINE_ROOT", str(_scratch_root))  # a test may have pointed it elsewhere
        main(["setup"], standalone_mode=False)
        load()
    return _scratch_root


@pytest.fixture(scope="session")
def example_returns():
    """Daily simple returns of the 20 example stocks. Shared: copy it before changing it."""
    return dz.example_prices().pct_change().iloc[1:]
