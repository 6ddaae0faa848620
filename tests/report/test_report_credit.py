"""The verdict credits the part of a strategy that earned its difference from SAA."""

import pytest
from report_cases import ROBUST, SAA, noise, ruled

import drsr_zipline as dz

PLAIN = noise(0, 1000, mean=0)
CALM = PLAIN / 2
BOTH = dz.Optimizer(ROBUST.risk, scenarios=[dz.ShrinkMeans()])


@pytest.mark.parametrize(
    ("optimizer", "stored", "answer", "reason"),
    [
        (ROBUST, {}, "Yes", ""),
        (
            dz.Optimizer(scenarios=[dz.ShrinkMeans()]),
            {},
            "There was none to judge",
            "due to its scenario models",
        ),
        (dz.Optimizer(SAA.risk, cost=dz.TradingCost(0.001, 21)), {}, "There was none", "its trading penalty"),
        (BOTH, {"nominal": CALM}, "Not that these", "the scenario models gave less shortfall risk"),
        (BOTH, {"nominal": PLAIN}, "Yes", "the ambiguity set then gave less shortfall risk"),
        (BOTH, {"nominal": CALM / 2}, "No.", "the ambiguity set then gave more shortfall risk"),
        (BOTH, {}, "These results cannot say", "no run without its ambiguity set"),
    ],
)
def test_the_credit(optimizer, stored, answer, reason):
    verdict = dz.Report({"it": ruled(CALM, optimizer=optimizer, saa=PLAIN, **stored)}).verdict
    assert verdict.startswith(answer) and "it beat SAA on shortfall risk" in verdict and reason in verdict


def test_first_release_results_of_radius_zero_are_saa():
    perf = ruled(CALM, saa=PLAIN).assign(drsr_radius=0.0)
    assert not dz.Report({"it": perf}).verdict.startswith("Yes")
