"""The format of saved results: what a rule writes into zipline's frame, and how to read it back.

Every later release must open these files. So cells hold only plain Python values, columns are only ever
added, and `FORMAT` rises when an older reader would misread a newer file. For a rule called NAME:

======================================  ==================================================================
NAME_info                               a dict that describes the run, the same on every row; see `info`
NAME_status, NAME_note                  one of `STATUSES` and its reason; None between rebalances
NAME_weights                            target weights by ticker, if the rebalance gave any
NAME_risk, _gap, _radius, _path         the certificate, its gap, the radius and the solve path
NAME_distribution                       in words, the distribution that the certificate is about
NAME_worst_days                         worst-case probabilities of the most up-weighted days, by ISO date
NAME_worst_returns                      the weights' lowest returns in the window, by ISO date
NAME_parts                              what set the optimizer apart from SAA at that rebalance; see `parts`
NAME_measure                            its loss, level and horizon, as a checksum, to tell when they change
NAME_warnings                           by kind, what may be wrong; also on the run's last row
NAME_limits                             by name, each limit on risk as promised and in force; see `_limits`
NAME_returns, NAME_capital              the rule's own daily returns and value, if it has a limit or `capital`
NAME_turnover, NAME_costs               the daily trading of the account or sleeve; see `store_trading`
NAME_other_orders                       how many filled orders in those results the rule did not send, if any
NAME_baseline_KEY_returns, _turnover,
_costs                                  the same for each of `BASELINES`, `NOMINAL`, and `OWN` plus a label
NAME_baseline_KEY_omitted, _warnings    why that baseline could not be replayed; what it warned of
======================================  ==================================================================
"""

import dataclasses
import math
import platform
import re
import zlib
from collections.abc import Hashable, Mapping
from functools import cache
from importlib import metadata
from typing import cast, get_args

import numpy as np
import pandas as pd

from drsr_zipline.backtest.baselines import horizon_of, is_relative
from drsr_zipline.backtest.financing import free_loan
from drsr_zipline.errors import InputError
from drsr_zipline.optimize.calibration import LimitState
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.risk import losses
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Record, SolutionLike, Status

FORMAT = 1
STATUSES = get_args(Status)
IDLE = ["warmup", "empty", "unchanged"]  # the statuses under which nothing was solved
BASELINES = {"saa": "SAA", "equal_weight": "Equal weights"}
NOMINAL = "nominal"  # the key of the strategy with no ambiguity and all else kept
OWN = "own_"  # starts the key of a further baseline, whose label follows

_NUMBERS = ("risk", "gap", "radius")
_FIELDS = (
    *("status", "note", "weights", *_NUMBERS, "path", "distribution", "worst_days", "worst_returns"),
    *("parts", "measure", "warnings", "limits"),
)
_DAILY = ("returns", "turnover", "costs")
_PACKAGES = ("drsr-zipline", "zipline-reloaded", "empyrical-reloaded", "cvxpy", "clarabel", "highspy")
_WORST_DAYS = 10


def blank(name: str) -> Record:
    """Arguments for zipline's `record` that clear a rebalance, which it would otherwise carry forward."""
    return {f"{name}_{field}": math.nan if field in _NUMBERS else None for field in _FIELDS}


def columns(
    name: str, solution: SolutionLike | None, status: Status, note: str = "", *, brief: bool = False
) -> Record:
    """Arguments for zipline's `record` that describe one rebalance; `solution` is None if it gave none."""
    if status not in STATUSES:
        raise InputError(f"Unknown status {status!r}. Use one of {', '.join(STATUSES)}.")
    values: Record = {"status": status, "note": str(note or "")}
    if solution is not None:
        for field in _NUMBERS:
            number = getattr(solution, field)
            values[field] = math.nan if number is None else float(number)
        values["weights"] = _by_ticker(solution.weights)
        values["path"] = str(solution.path)
        values["limits"] = _limits(getattr(solution, "limits", {}))
        if not brief and hasattr(solution, "scenarios"):  # a user's own optimizer need not keep its window
            solution = cast(Solution, solution)
            values["distribution"] = solution.distribution
            values["worst_days"] = _worst_days(solution.scenario_weights, solution.probabilities)
            values["worst_returns"] = _worst_returns(solution.scenarios @ solution.weights)
    return blank(name) | {f"{name}_{field}": value for field, value in values.items()}


def model(name: str, optimizer: object, parts: list[str]) -> Record:
    """Arguments for zipline's `record` that say what the optimizer was at one rebalance."""
    return {f"{name}_parts": parts, f"{name}_measure": _measure(optimizer)}


def info(name: str, optimizer: object, **settings: object) -> Record:
    """Arguments for zipline's `record` that describe the whole run. A rule adds what zipline knows."""
    risk = getattr(optimizer, "risk", None)
    described = {
        "format": FORMAT,
        "loss": {"kind": type(risk.loss).__name__, "fields": _fields(risk.loss)} if risk else None,
        "level": risk.level if risk else None,
        "cash_risk": risk.cash if risk else None,
        "optimizer": repr(optimizer),
        "horizon": horizon_of(optimizer),
        "measure": _measure(optimizer),
        "relative": is_relative(optimizer),
        "settings": settings,
        "parameters": {},
        "bundle": None,
        "ingested": None,
        "versions": _versions(),
    }
    return {f"{name}_info": _plain(described)}


def store_trading(perf: pd.DataFrame, name: str, daily: pd.DataFrame) -> None:
    """Add the account's daily turnover and costs, both as fractions of its value, to `perf` in place."""
    for field in ("turnover", "costs"):
        perf[f"{name}_{field}"] = daily[field].to_numpy(float)


def store_other_orders(perf: pd.DataFrame, name: str, count: int) -> None:
    """Add to `perf` how many filled orders count in a rule's results, although it did not send them."""
    if count:
        perf[f"{name}_other_orders"] = count


def store_baseline(perf: pd.DataFrame, name: str, key: str, daily: pd.DataFrame) -> None:
    """Add the daily returns, turnover and costs of one of `BASELINES` to `perf` in place."""
    for field in _DAILY:
        perf[f"{name}_baseline_{key}_{field}"] = daily[field].to_numpy(float)


def store_omission(perf: pd.DataFrame, name: str, key: str, reason: str) -> None:
    """Add to `perf` why a baseline is not there."""
    perf[f"{name}_baseline_{key}_omitted"] = reason


def store_warnings(perf: pd.DataFrame, name: str, key: str, texts: list[str]) -> None:
    """Add to `perf` the warnings that a baseline gave, if any."""
    if texts:
        perf[f"{name}_baseline_{key}_warnings"] = " ".join(texts)


def rule_names(perf: pd.DataFrame) -> list[str]:
    """The names of the rules that wrote into these results; empty for any other algorithm."""
    names = [column[:-5] for column in perf.columns if isinstance(column, str) and column.endswith("_info")]
    return [name for name in names if _described(perf, name) is not None]


def read_info(perf: pd.DataFrame, name: str | None = None) -> Record:
    """The description of a run. Here and below, `name` is needed only if the run had several rules."""
    return _open(perf, name)[1]


def rebalances(perf: pd.DataFrame, name: str | None = None) -> pd.DataFrame:
    """One row a rebalance: status, note, weights, risk, gap and the rest, named without their prefix."""
    name, _ = _open(perf, name)
    rows = perf.reindex(columns=[f"{name}_{field}" for field in _FIELDS]).set_axis(list(_FIELDS), axis=1)
    return rows[rows["status"].notna()].astype(dict.fromkeys(_NUMBERS, float))


def weights(perf: pd.DataFrame, name: str | None = None) -> pd.DataFrame:
    """Target weights, rebalances by tickers. A ticker outside that day's universe has weight 0."""
    targets = rebalances(perf, name)["weights"].dropna()
    return pd.DataFrame(list(targets), index=targets.index, dtype=float).fillna(0.0)


def baselines(perf: pd.DataFrame, name: str | None = None) -> dict[str, pd.DataFrame]:
    """Daily returns, turnover and costs of each stored baseline, by its label."""
    name, _ = _open(perf, name)
    return {
        label(key): pd.DataFrame({field: perf[f"{name}_baseline_{key}_{field}"] for field in _DAILY})
        for key in keys(perf, name)
        if f"{name}_baseline_{key}_returns" in perf
    }


def keys(perf: pd.DataFrame, name: str) -> list[str]:
    """The keys of `BASELINES`, and of the rule's further baselines, whether stored or omitted."""
    pattern = re.compile(rf"{re.escape(name)}_baseline_({OWN}.*)_(?:returns|omitted)", re.DOTALL)
    return [*BASELINES, *(found[1] for column in perf if (found := pattern.fullmatch(str(column))))]


def label(key: str) -> str:
    """What the baseline of a key is called."""
    return BASELINES.get(key, key.removeprefix(OWN))


def parts(perf: pd.DataFrame, name: str | None = None) -> set[str]:
    """What set the rule apart from SAA: "ambiguity", "scenarios", "cost" or "calibration".

    It holds "equal_weight" for `EqualWeight`, and "own" for an optimizer of the user's.
    """
    log = rebalances(perf, name)
    decided = log["parts"][~log["status"].isin(IDLE)].dropna()
    if len(recorded := decided if len(decided) else log["parts"].dropna()):
        found = set().union(*recorded)
        return found | {"own"} if "equal_weight" in found and any(not each for each in recorded) else found
    text = read_info(perf, name)["optimizer"]  # all that the first release recorded
    if not text.startswith("Optimizer("):
        return {"equal_weight" if text == "EqualWeight()" else "own"}
    ball = re.search(r"ambiguity=(Kantorovich|Divergence)\(", text) and log["radius"].max() == 0
    point = ball or re.search(r"ambiguity=(Empirical\(\)|Mixture\(groups=1\))\), constraints=", text)
    active = {"ambiguity": not point, "scenarios": " scenarios=" in text, "cost": " cost=" in text}
    return {part for part, on in active.items() if on}


def kind(parts: set[str]) -> str | None:
    """The key of the baseline that a rule with these `parts` is itself, if any."""
    return "equal_weight" if parts == {"equal_weight"} else None if parts else "saa"


def warnings(perf: pd.DataFrame, name: str | None = None, *, at_start: bool = True) -> list[str]:
    """A sentence for each kind of warning that the run gave, with or without those `at_start`."""
    name, described = _open(perf, name)
    texts: dict[str, list[str]] = {}
    for cell in perf.get(f"{name}_warnings", ()):
        for kind, text in cell.items() if isinstance(cell, dict) else ():
            texts.setdefault(kind, []).append(text)
    times = {
        kind: "once" if len(each) == 1 else f"{len(each):,} times, first" for kind, each in texts.items()
    }
    first = list(described.get("warnings", {}).values()) if at_start else []
    return first + [f"Warned {times[kind]}: {each[0]}" for kind, each in texts.items()]


def caveats(perf: pd.DataFrame, name: str) -> list[str]:
    """Return a sentence for each thing that flatters the rule's results, or that its baselines lack."""
    found = [free_loan(weights(perf, name).to_numpy())]
    if f"{name}_other_orders" in perf:
        count = perf[f"{name}_other_orders"].iloc[0]
        found.append(
            f"The account also traded outside this rule (filled orders: {count:,}). Its results include that "
            "and its baselines do not, which may explain a difference."
        )
    return list(filter(None, found))


def shortfall_risk(perf: pd.DataFrame, name: str | None = None) -> ShortfallRisk:
    """A `ShortfallRisk` with the run's loss and level and no ambiguity, to measure realised risk."""
    described = read_info(perf, name)
    if described["loss"] is None:
        raise InputError("The optimizer of this run had no risk measure. Build a ShortfallRisk yourself.")
    kind, fields = described["loss"]["kind"], described["loss"]["fields"]
    if kind not in ("Expectile", "Exponential", "PiecewiseLinear", "Power"):
        raise InputError(
            f"These results used the loss {kind!r}, which this release does not have. "
            "Upgrade drsr-zipline or, if the loss is your own, build the ShortfallRisk yourself."
        )
    return ShortfallRisk(getattr(losses, kind)(**fields), described["level"])


def _open(perf: pd.DataFrame, name: str | None) -> tuple[str, Record]:
    names = rule_names(perf)
    if not names:
        raise InputError("No Rebalancer wrote into these results. Use those of an algorithm that runs one.")
    if name is None and len(names) == 1:
        name = names[0]
    if name is None or (described := _described(perf, name)) is None:
        raise InputError(f"These results hold the rules {names}. Pass one of them as `name`.")
    if described["format"] > FORMAT:
        raise InputError(
            f"These results are in format {described['format']}, and this release reads up to format "
            f"{FORMAT}. Upgrade drsr-zipline to open them."
        )
    return name, described


def _described(perf: pd.DataFrame, name: str) -> Record | None:
    for cell in perf.get(f"{name}_info", ()):
        if isinstance(cell, dict) and isinstance(cell.get("format"), int):
            return cell
    return None


def _by_ticker(weights: pd.Series) -> dict[str, float]:
    tickers = [str(getattr(asset, "symbol", asset)) for asset in weights.index]
    shared = pd.Index(tickers).duplicated(keep=False)  # two assets can have had one ticker
    return {
        str(asset) if clash else ticker: float(weight)
        for (asset, weight), ticker, clash in zip(weights.items(), tickers, shared, strict=True)
    }


def _limits(states: Mapping[str, LimitState]) -> dict[str, Record] | None:
    """Return each state as plain values, which a solve takes as `previous`.

    `benchmark` is None, or its returns by ISO date since the last solve.
    """
    return {
        name: {
            "promised": float(state.promised),
            "in_force": float(state.in_force),
            "calibrated": state.calibrated,
            "theta": float(state.theta),
            "through": None if state.through is None else state.through.isoformat(),
            "benchmark": None if state.benchmark is None else _by_day(state.benchmark),
        }
        for name, state in states.items()
    } or None


def _worst_days(worst: pd.Series | None, nominal: pd.Series) -> dict[str, float] | None:
    if worst is None:
        return None
    if not worst.index.is_unique:  # mirrored days
        worst, nominal = worst.groupby(level=0).sum(), nominal.groupby(level=0).sum()
    rises = worst.to_numpy() / np.maximum(nominal.to_numpy(), 1e-300)
    order = np.argsort(-rises, kind="stable")[: _WORST_DAYS + 1]
    above = rises[order] > max(rises[order[-1]], 1) * (1 + 1e-9)  # ties with a day left out say nothing
    return _by_day(worst.iloc[order[above]]) or None


def _worst_returns(returns: pd.Series) -> dict[str, float]:
    lowest = returns.iloc[np.argsort(returns.to_numpy(), kind="stable")[:_WORST_DAYS]]
    return _by_day(lowest[~lowest.index.duplicated()])


def _by_day(values: Mapping[Hashable, float]) -> dict[str, float]:
    return {str(day.date() if hasattr(day, "date") else day): float(value) for day, value in values.items()}


def _measure(optimizer: object) -> str | None:
    risk = getattr(optimizer, "risk", None)
    if not risk:
        return None
    described = f"{type(risk.loss).__name__} {_fields(risk.loss)} {risk.level} {horizon_of(optimizer)}"
    described += " relative" * bool(is_relative(optimizer))
    return f"{zlib.crc32(described.encode()):08x}"


def _fields(loss: object) -> Record:
    if not dataclasses.is_dataclass(loss):
        return {}
    return {field.name: getattr(loss, field.name) for field in dataclasses.fields(loss) if field.init}


def _plain(value: object) -> object:
    """The value as built-in types alone; anything else becomes its repr."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or type(value) in (bool, int, float, str) else repr(value)


@cache
def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in (*_PACKAGES, "numpy", "pandas", "scipy"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "unknown"
    return found
