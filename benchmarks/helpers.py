"""The independent reference that the benchmarks share with the tests, from `tests/helpers`.

A benchmark is run as a script, so that folder is not on its path until this module puts it there.
"""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))

import textbook
from mandates import Mandate
from textbook import baseline

__all__ = ["Mandate", "baseline", "textbook"]
