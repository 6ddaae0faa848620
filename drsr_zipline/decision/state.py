"""All that passes from one decision to the next, and its saved form.

The saved form is JSON, and every later release must open it. `FORMAT` rises when an older reader would
misread a newer text.
"""

import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from drsr_zipline.decision.labels import label_from_json, label_to_json
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_count, check_flag, check_number
from drsr_zipline.optimize.calibration import LimitState, restore_limit
from drsr_zipline.optimize.radius_choice import RadiusChoice
from drsr_zipline.typing import Record

FORMAT = 1

_BYTE_ORDER_MARK = "\ufeff"  # which some editors put first
_REMEDY = "Give the text that State.to_json() made, or start afresh with no state."


@dataclass(frozen=True)
class State:
    """What a `Policy` has learnt so far. `State()` is a fresh start, and each `Decision` has the next one.

    Attributes
    ----------
    limits
        By name, where each limit on risk, and a calibrated radius, stood at the last solve.
    radii
        The cross-validated radius, while it is being kept. There may be one for each set of assets.
    uncounted
        The realised returns, each with its date, that no solve has counted: the last may have failed.
    has_solved
        Whether any decision so far has had a solution.
    """

    limits: Mapping[str, LimitState] = field(default_factory=dict)
    radii: tuple[RadiusChoice, ...] = ()
    uncounted: tuple[tuple[Hashable, float], ...] = ()
    has_solved: bool = False

    def to_json(self) -> str:
        """Return the state as text, with a format version. Every later release reads it."""
        saved = {
            "format": FORMAT,
            "limits": {name: _limit_to_json(limit) for name, limit in self.limits.items()},
            "radii": [_radius_to_json(choice) for choice in self.radii],
            "uncounted": [[label_to_json(row), earned] for row, earned in self.uncounted],
            "has_solved": self.has_solved,
        }
        return json.dumps(saved, indent=2)

    @staticmethod
    def from_json(text: str | bytes) -> "State":
        """Return the state that `to_json` saved.

        Raises
        ------
        InputError
            If the text is no saved state, is damaged, or comes from a later release.
        """
        saved = _parse(text)
        try:
            return State(
                limits={name: _limit_from_json(limit) for name, limit in saved["limits"].items()},
                radii=tuple(_radius_from_json(choice) for choice in saved["radii"]),
                uncounted=_returns_from_json(saved["uncounted"]),
                has_solved=check_flag(saved["has_solved"], "has_solved"),
            )
        except KeyError as error:
            raise InputError(f"The saved state is damaged: it has no {error}. {_REMEDY}") from None
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"The saved state is damaged ({str(error).rstrip('.')}). {_REMEDY}") from None


def _parse(text: str | bytes) -> Record:
    """Return the JSON object in a text, if it has a format version that this release reads."""
    if not isinstance(text, str | bytes):
        raise InputError(f"State.from_json takes text, not a {type(text).__name__}. Read the file first.")
    try:
        saved = json.loads(text.removeprefix(_BYTE_ORDER_MARK) if isinstance(text, str) else text)
    except ValueError as error:
        raise InputError(f"The saved state is not JSON ({error}). {_REMEDY}") from None

    version = saved.get("format") if isinstance(saved, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"This JSON is not a saved state: it has no format version. {_REMEDY}")
    if version > FORMAT:
        raise InputError(
            f"This state is in format {version}, and this release reads up to format {FORMAT}. "
            "Upgrade drsr-zipline to open it."
        )
    return saved


def _limit_to_json(limit: LimitState) -> Record:
    benchmark = None
    if limit.benchmark is not None:
        benchmark = [[label_to_json(row), float(earned)] for row, earned in limit.benchmark.items()]
    return {
        "promised": float(limit.promised),
        "in_force": float(limit.in_force),
        "calibrated": bool(limit.calibrated),
        "theta": float(limit.theta),
        "through": None if limit.through is None else limit.through.isoformat(),
        "benchmark": benchmark,
    }


def _limit_from_json(saved: Record) -> LimitState:
    limit = restore_limit({field: saved[field] for field in LimitState._fields})
    if saved["benchmark"] is None:
        return limit
    return limit._replace(benchmark=dict(_returns_from_json(saved["benchmark"])))


def _radius_to_json(choice: RadiusChoice) -> Record:
    return {
        "radius": choice.radius,
        "risk": choice.risk,
        "assets": sorted(choice.assets),
        "uses_left": int(choice.uses_left),
        "last_row": label_to_json(choice.last_row),
        "last_returns": list(choice.last_returns),
    }


def _radius_from_json(saved: Record) -> RadiusChoice:
    return RadiusChoice(
        radius=check_number(saved["radius"], "radius", least=0),
        risk=str(saved["risk"]),
        assets=frozenset(saved["assets"]),
        uses_left=check_count(saved["uses_left"], "uses_left", least=0),
        last_row=label_from_json(saved["last_row"]),
        last_returns=tuple(check_number(value, "a return") for value in saved["last_returns"]),
    )


def _returns_from_json(saved: Any) -> tuple[tuple[Hashable, float], ...]:
    return tuple((label_from_json(row), check_number(earned, "a return")) for row, earned in saved)
