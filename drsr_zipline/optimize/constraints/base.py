"""The base class of constraints, and the records that pass between a constraint and a solve."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, cast

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import all_numbers_in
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

_LONGEST_NAME = 80  # characters. A longer repr holds a table or a mapping, and would swamp a message.

# A cap is taken for a percentage if it is under 100, but over this many times the leverage allowed, so that
# it cannot bind.
_SUSPECT_CAP_MULTIPLE = 2
# Where this much leverage is allowed, large caps are usual, and none is questioned.
_HIGH_LEVERAGE = 5


class Setting(NamedTuple):
    """Everything about one solve that a constraint or an objective may look at.

    Attributes
    ----------
    sample
        The scenarios, after any scenario models. `sample.window` is the window before them.
    risk
        The optimizer's risk, with a number for its radius.
    surface
        That risk as a function of the weights: over cash, and in units of `sample.scale`.
    holdings
        The weights that are held before the solve.
    region
        The bounds on each weight and on their sum, from the `shape` of all the constraints.
    measure
        The optimizer's benchmark and payoff, which say what the portfolio's return is.
    """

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
        """Return the setting of a solve, with its surface and its region worked out."""
        surface = measure.surface(risk, sample)

        outline = collect_bounds(constraints, sample)
        out_of_bounds = outline.broken_by(held.frozen, held.or_cash)
        if out_of_bounds:
            text = f"Held outside their Bounds, as they cannot trade: {listing(out_of_bounds)}."
            warn("frozen", text, out_of_bounds)
        region = outline.region(held.frozen, held.or_cash)

        return Setting(
            sample=sample, risk=risk, surface=surface, holdings=held, region=region, measure=measure
        )


class Promise(NamedTuple):
    """A level of risk that a constraint sets for the portfolio's realised returns.

    `optimize/calibration.py` tightens or loosens a calibrated limit so that its promise is kept.

    Attributes
    ----------
    what
        The kind of risk, such as "volatility". It names the limit in `Solution.limits`.
    level
        The most of that risk, in the user's units.
    benchmark
        A benchmark whose returns come off the realised ones first, if there is one.
    steps
        A function of some realised returns and the level that was promised for them, which gives each one's
        change to theta, the log of the limit's tightening. None if the limit is not calibrated.
    row_size
        About how large one row's return is while the promise is kept. Far larger ones may be in percent.
    floor
        The least that theta may be. By default a calm spell can loosen a limit by 35%, and no more.
    counts_cash
        Whether a row spent in cash moves theta. It does for a limit, since that row left its budget unused.
    """

    what: str
    level: float
    benchmark: BenchmarkLike | None
    steps: Callable[[Array, float], Array] | None
    row_size: float = math.inf
    floor: float = -0.3
    counts_cash: bool = True


class _Alias:
    """A second name for an attribute. Reading or setting it reads or sets the attribute itself."""

    def __init__(self, attribute: str) -> None:
        self.attribute = attribute

    def __get__(self, instance: object, owner: type) -> Any:
        return getattr(owner if instance is None else instance, self.attribute)

    def __set__(self, instance: object, value: object) -> None:
        object.__setattr__(instance, self.attribute, value)  # as a frozen dataclass sets its fields


class Constraint:
    """The base class of constraints. A subclass writes `shape`, `limit` or both, and may leave the rest.

    A solve first calls each constraint's `shape`, to learn the bounds on the weights. It then calls `limit`
    and `counting` for whatever bounds cannot say, and `review` once it has the answer.
    """

    can_relax: ClassVar[bool] = cast(bool, _Alias("is_target"))
    """Whether `relax=True` may ease its limit to the best that can be reached."""
    is_target: ClassVar[bool] = False
    """Another name for `can_relax`. A subclass may set either."""
    in_folds: ClassVar[bool] = True
    """Whether it also applies in the folds of cross-validation, each of which seeks the least risk."""
    calibrated: bool = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # The value is stored under one name only, so that overriding either name overrides both. That name
        # is `is_target`, since users' classes, instances and pickles already hold it.
        if "can_relax" in vars(cls):
            cls.is_target = vars(cls)["can_relax"]
            del cls.can_relax

    def reads(self) -> dict[str, bool]:
        """Return the Pipeline columns that it needs, each with whether every asset must have a value.

        A backtest fetches these columns, and leaves out any asset that lacks a required value.
        """
        return {}

    def shape(self, outline: RegionBuilder, sample: Sample) -> None:
        """Narrow the bounds on the weights or on their sum, which `outline` collects from all constraints."""

    def limit(self, setting: Setting) -> Limit | None:
        """Return what it requires beyond bounds, as linear `Rows` or a `Cap` on a surface, or None."""
        return None

    def review(self, risk_over_cash: float, setting: Setting) -> None:
        """Warn if the answer, which has this risk, suggests that the constraint was misstated."""

    def promise(self, setting: Setting) -> Promise | None:
        """Return the level of risk that realised returns should keep to, or None if it sets none."""
        return None

    def uncalibrated(self) -> "Constraint":
        """Return the same constraint with no calibration, as the SAA baseline uses it."""
        if not self.calibrated:
            return self
        return replace(self, calibrated=False)  # type: ignore[type-var]

    def counting(self, setting: Setting) -> tuple[int, Array] | None:
        """Return the most positions allowed and the least size of each asset's, or None if it sets neither.

        Neither is convex, so a solve with such a constraint is a search over which assets to hold.
        """
        return None

    def reachable(self, miss: float, setting: Setting) -> str:
        """Return the end of the message for a limit that cannot be met, such as "the least risk is 0.01".

        `miss` is by how much the nearest portfolio breaks the limit, in the user's units.
        """
        return f"the nearest portfolio misses it by {miss:.4g}"

    def snapshot(self, sample: Sample) -> "Constraint":
        """Return a copy for these scenarios, which nothing that the user changes later can reach."""
        return snapshot(self)

    def __str__(self) -> str:
        """Return its name for a message: its repr if that is one short line, or else its class's name."""
        text = repr(self)
        if len(text) > _LONGEST_NAME or "\n" in text:
            return type(self).__name__
        return text


def read_constraints(constraints: Constraint | Iterable[Constraint]) -> tuple[Constraint, ...]:
    """Return one constraint or several as a tuple, and raise if any is not a constraint."""
    constraints = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
    for constraint in constraints:
        if not isinstance(constraint, Constraint):
            raise InputError(f"{constraint!r} is not a constraint. Use Bounds(...) and its kin, or Custom.")
    return constraints


def collect_bounds(constraints: Iterable[Constraint], sample: Sample) -> RegionBuilder:
    """Return the bounds that the constraints state, before the defaults fill in the rest."""
    outline = RegionBuilder(sample.assets)
    for constraint in constraints:
        constraint.shape(outline, sample)
    return outline


def warn_of_percent_caps(setting: Setting, name: str, caps: object) -> None:
    """Warn of caps that are far beyond what any weights come to, and would make sense as percentages."""
    leverage = setting.region.leverage
    if caps is None or leverage >= _HIGH_LEVERAGE:
        return
    for cap in all_numbers_in(caps, name):
        if _SUSPECT_CAP_MULTIPLE * leverage < cap < 100:
            warn(name, f"{name} has a cap of {cap:g}, which limits nothing. Write {cap:g}% as {cap / 100:g}.")
