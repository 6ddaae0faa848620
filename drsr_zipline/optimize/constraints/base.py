"""What a constraint is, and what it may look at."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import ClassVar, NamedTuple

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import every_value
from drsr_zipline.optimize.measure import Measure
from drsr_zipline.optimize.snapshots import snapshot
from drsr_zipline.optimize.solver.limits import Limit
from drsr_zipline.optimize.solver.region import Region, RegionBuilder
from drsr_zipline.optimize.weights import Holdings
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array, BenchmarkLike
from drsr_zipline.warning import warn
from drsr_zipline.wording import listing


class Setting(NamedTuple):
    """What a constraint or an objective may look at."""

    sample: Sample
    risk: ShortfallRisk
    surface: Surface
    holdings: Holdings
    region: Region
    measure: Measure

    @staticmethod
    def of(
        risk: ShortfallRisk,
        sample: Sample,
        held: Holdings,
        constraints: Iterable["Constraint"],
        measure: Measure,
    ) -> "Setting":
        surface, outline = measure.surface(risk, sample), RegionBuilder(sample.assets)
        for constraint in constraints:
            constraint.shape(outline, sample)
        if unmet := outline.broken_by(held.frozen, held.or_cash):
            warn("frozen", f"Held outside their Bounds, as they cannot trade: {listing(unmet)}.", unmet)
        return Setting(sample, risk, surface, held, outline.region(held.frozen, held.or_cash), measure)


class Promise(NamedTuple):
    """A level of risk that the realised returns, less any benchmark's, should keep to.

    If it is calibrated, `steps` gives the change in theta for each of some returns, under a given level.
    `row_size` is about how large a row's return is when the promise is kept.
    """

    what: str
    level: float
    benchmark: BenchmarkLike | None
    steps: Callable[[Array, float], Array] | None
    row_size: float = math.inf


class Constraint:
    """A constraint shapes the region of weights, adds a limit, or both."""

    is_target: ClassVar[bool] = False
    """Whether `relax=True` may ease it to the best that can be reached."""
    in_folds: ClassVar[bool] = True
    """Whether cross-validation keeps it, as it looks for the least risk."""
    calibrated: bool = False

    def reads(self) -> dict[str, bool]:
        """The columns that it names, and whether an asset must have a value in each."""
        return {}

    def shape(self, outline: RegionBuilder, sample: Sample) -> None:
        """Narrow the bounds on the weights or on their sum."""

    def limit(self, setting: Setting) -> Limit | None:
        return None

    def review(self, risk_over_cash: float, setting: Setting) -> None:
        """Note any doubt that the answer raises."""

    def promise(self, setting: Setting) -> Promise | None:
        """What the limit says of returns to come, if they can be held against it."""
        return None

    def uncalibrated(self) -> "Constraint":
        """The constraint as SAA has it."""
        return replace(self, calibrated=False) if self.calibrated else self  # type: ignore[type-var]

    def counting(self, setting: Setting) -> tuple[int, Array] | None:
        """The most holdings, and the least size of each."""
        return None

    def reachable(self, miss: float, setting: Setting) -> str:
        """What can be had instead, when the nearest portfolio misses by `miss`."""
        return f"the nearest portfolio misses it by {miss:.4g}"

    def snapshot(self, sample: Sample) -> "Constraint":
        """The constraint as it is now, for these scenarios: no later change by the user reaches it."""
        return snapshot(self)

    def __str__(self) -> str:
        return text if len(text := repr(self)) <= 80 and "\n" not in text else type(self).__name__


def warn_of_percent_caps(setting: Setting, name: str, caps: object) -> None:
    """Warn of caps that are far beyond what any weights come to, and would make sense as percentages."""
    most = setting.region.leverage
    for cap in every_value(caps, name) if caps is not None and most < 5 else ():
        if 2 * most < cap < 100:
            warn(name, f"{name} has a cap of {cap:g}, which limits nothing. Write {cap:g}% as {cap / 100:g}.")


def read_constraints(given: Constraint | Iterable[Constraint]) -> tuple[Constraint, ...]:
    """One constraint or several."""
    constraints = tuple(given) if isinstance(given, Iterable) else (given,)
    for constraint in constraints:
        if not isinstance(constraint, Constraint):
            raise InputError(f"{constraint!r} is not a constraint. Use Bounds(...) and its kin, or Custom.")
    return constraints
