"""The format of saved results: what a rule writes into zipline's frame, and how to read it back.

Every later release must open these files. So cells hold only plain Python values, columns are only ever
added, and `FORMAT` rises when an older reader would misread a newer file. For a rule called NAME:

======================================  ==================================================================
NAME_info                               a dict that describes the run, the same on every row; see `info`
NAME_status, NAME_note                  one of `STATUSES` and its reason; None between rebalances
NAME_weights                            the chosen weights by ticker, if the rebalance gave any
NAME_risk, _gap, _radius, _path         the certificate, its gap, the radius and the solve path
NAME_distribution                       in words, the distribution that the certificate is about
NAME_worst_days                         worst-case probabilities of the most up-weighted days, by ISO date
NAME_worst_returns                      the weights' lowest returns in the window, by ISO date
NAME_parts                              what set the optimizer apart from SAA at that rebalance; see `parts`
NAME_measure                            its loss, level and horizon, as a checksum, to tell when they change
NAME_warnings                           by kind, what may be wrong; also on the run's last row
NAME_limits                             by name, the `LimitState` of each limit on risk or calibrated radius
NAME_returns, NAME_capital              the rule's own daily returns and value, if it has a limit or `capital`
NAME_turnover, NAME_costs               the daily trading of the account or sleeve; see `store_trading`
NAME_other_orders                       how many filled orders in those results the rule did not send, if any
NAME_baseline_KEY_returns, _turnover,
_costs                                  the same for each of `BASELINES`, `NOMINAL`, and `OWN` plus a label
NAME_baseline_saa_risk                  SAA's certificate, on the days of its rebalances
NAME_baseline_KEY_omitted, _warnings    why that baseline could not be replayed; what it warned of
======================================  ==================================================================
"""

import math
import re
from typing import cast, get_args

import pandas as pd

from drsr_zipline.backtest.baselines import horizon_of, is_relative
from drsr_zipline.backtest.financing import free_loan
from drsr_zipline.errors import InputError
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.report import encoding
from drsr_zipline.risk import losses
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Record, SolutionLike, Status

FORMAT = 1
STATUSES = get_args(Status)
IDLE = ["warmup", "empty", "unchanged"]  # the statuses under which nothing was solved

# A baseline has a key, which is in its columns' names, and a label, which readers see.
BASELINES = {"saa": "SAA", "equal_weight": "Equal weights"}
NOMINAL = "nominal"  # the key of the strategy with no ambiguity and all else kept
OWN = "own_"  # starts the key of a further baseline, whose label follows

DAILY_FIELDS = ("returns", "turnover", "costs")
_NUMBER_FIELDS = ("risk", "gap", "radius")
_REBALANCE_FIELDS = (
    "status",
    "note",
    "weights",
    *_NUMBER_FIELDS,
    "path",
    "distribution",
    "worst_days",
    "worst_returns",
    "parts",
    "measure",
    "warnings",
    "limits",
)
# The classes of `risk.losses` that saved results may name.
_KNOWN_LOSSES = ("Expectile", "Exponential", "PiecewiseLinear", "Power")

# Parts of an optimizer's repr, for results that have no `parts` column.
_REPR_OF_A_BALL = re.compile(r"ambiguity=(Kantorovich|Divergence)\(")
_REPR_OF_ONE_DISTRIBUTION = re.compile(r"ambiguity=(Empirical\(\)|Mixture\(groups=1\))\), constraints=")


# Writing during a run. Each function returns keyword arguments for zipline's `record`.


def blank(name: str) -> Record:
    """Return the columns that clear a rebalance, which zipline would otherwise carry forward."""
    return {f"{name}_{field}": math.nan if field in _NUMBER_FIELDS else None for field in _REBALANCE_FIELDS}


def columns(
    name: str, solution: SolutionLike | None, status: Status, note: str = "", *, brief: bool = False
) -> Record:
    """Return the columns that describe one rebalance.

    `solution` is None if the rebalance gave none. `brief` leaves out the distribution and its worst days.
    """
    if status not in STATUSES:
        raise InputError(f"Unknown status {status!r}. Use one of {', '.join(STATUSES)}.")
    fields: Record = {"status": status, "note": str(note or "")}
    if solution is not None:
        fields |= _solution_fields(solution)
        # A user's own optimizer need not keep its window.
        if not brief and hasattr(solution, "scenarios"):
            fields |= _worst_case_fields(cast(Solution, solution))
    return blank(name) | {f"{name}_{field}": value for field, value in fields.items()}


def _solution_fields(solution: SolutionLike) -> Record:
    """Return the fields that any optimizer's solution gives: its numbers, weights, path and limits."""
    fields: Record = {}
    for field in _NUMBER_FIELDS:
        number = getattr(solution, field)
        fields[field] = math.nan if number is None else float(number)
    fields["weights"] = encoding.encode_weights(solution.weights)
    fields["path"] = str(solution.path)
    fields["limits"] = encoding.encode_limits(getattr(solution, "limits", {}))
    return fields


def _worst_case_fields(solution: Solution) -> Record:
    """Return the fields that need the solution's scenarios: its distribution and its worst days."""
    return {
        "distribution": solution.distribution,
        "worst_days": encoding.encode_worst_days(solution.scenario_weights, solution.probabilities),
        "worst_returns": encoding.encode_worst_returns(solution.scenarios @ solution.weights),
    }


def model(name: str, optimizer: object, parts: list[str]) -> Record:
    """Return the columns that say what the optimizer was at one rebalance, since a user may change it."""
    return {f"{name}_parts": parts, f"{name}_measure": encoding.measure_checksum(optimizer)}


def info(name: str, optimizer: object, **settings: object) -> Record:
    """Return the column that describes the whole run."""
    risk = getattr(optimizer, "risk", None)
    description = {
        "format": FORMAT,
        "loss": encoding.encode_loss(risk.loss) if risk else None,
        "level": risk.level if risk else None,
        "cash_risk": risk.cash if risk else None,
        "optimizer": repr(optimizer),
        "horizon": horizon_of(optimizer),
        "measure": encoding.measure_checksum(optimizer),
        "relative": is_relative(optimizer),
        "settings": settings,
        # Only zipline knows the next three, so a rule that runs there fills them in.
        "parameters": {},
        "bundle": None,
        "ingested": None,
        "versions": encoding.installed_versions(),
    }
    return {f"{name}_info": encoding.to_builtins(description)}


# Writing after a run. Each function adds columns to `perf`, zipline's frame of results, in place.


def store_trading(perf: pd.DataFrame, name: str, daily: pd.DataFrame) -> None:
    """Add the account's daily turnover and costs, both as fractions of its value."""
    for field in ("turnover", "costs"):
        perf[f"{name}_{field}"] = daily[field].to_numpy(float)


def store_other_orders(perf: pd.DataFrame, name: str, count: int) -> None:
    """Add how many filled orders count in a rule's results, although it did not send them."""
    if count:
        perf[f"{name}_other_orders"] = count


def store_baseline(perf: pd.DataFrame, name: str, key: str, daily: pd.DataFrame) -> None:
    """Add the daily returns, turnover and costs of the baseline of a key."""
    for field in DAILY_FIELDS:
        perf[baseline_column(name, key, field)] = daily[field].to_numpy(float)


def store_saa_certificates(perf: pd.DataFrame, name: str, saa_perf: pd.DataFrame) -> None:
    """Add the risk that SAA certified at each of its rebalances, from that baseline's own results."""
    perf[baseline_column(name, "saa", "risk")] = rebalances(saa_perf, name)["risk"].reindex(perf.index)


def store_omission(perf: pd.DataFrame, name: str, key: str, reason: str) -> None:
    """Add the reason why a baseline could not be replayed."""
    perf[baseline_column(name, key, "omitted")] = reason


def store_warnings(perf: pd.DataFrame, name: str, key: str, texts: list[str]) -> None:
    """Add the warnings that a baseline gave, if any."""
    if texts:
        perf[baseline_column(name, key, "warnings")] = " ".join(texts)


def baseline_column(name: str, key: str, field: str) -> str:
    """Return the name of the column that holds one field of a rule's baseline."""
    return f"{name}_baseline_{key}_{field}"


# Reading.


def rule_names(perf: pd.DataFrame) -> list[str]:
    """Return the names of the rules that wrote into these results. Any other algorithm has none."""
    names = []
    for column in perf.columns:
        if isinstance(column, str) and column.endswith("_info"):
            name = column.removesuffix("_info")
            if _find_info(perf, name) is not None:
                names.append(name)
    return names


def read_info(perf: pd.DataFrame, name: str | None = None) -> Record:
    """Return the description of a run. Here and below, `name` is needed only if it had several rules."""
    _, description = _choose_rule(perf, name)
    return description


def rebalances(perf: pd.DataFrame, name: str | None = None) -> pd.DataFrame:
    """Return a row for each rebalance: status, note, weights, risk, gap and the rest, with no prefix."""
    name, _ = _choose_rule(perf, name)
    # Results of an earlier release lack the columns that were added since, and those are left empty.
    days = perf.reindex(columns=[f"{name}_{field}" for field in _REBALANCE_FIELDS])
    days = days.set_axis(list(_REBALANCE_FIELDS), axis=1)
    log = days[days["status"].notna()]
    return log.astype(dict.fromkeys(_NUMBER_FIELDS, float))


def weights(perf: pd.DataFrame, name: str | None = None) -> pd.DataFrame:
    """Return the chosen weights, rebalances by tickers. A ticker outside a day's universe has weight 0."""
    chosen = rebalances(perf, name)["weights"].dropna()
    return pd.DataFrame(list(chosen), index=chosen.index, dtype=float).fillna(0.0)


def baselines(perf: pd.DataFrame, name: str | None = None) -> dict[str, pd.DataFrame]:
    """Return the daily returns, turnover and costs of each stored baseline, by its label."""
    name, _ = _choose_rule(perf, name)
    stored = {}
    for key in keys(perf, name):
        if baseline_column(name, key, "returns") in perf:
            daily = {field: perf[baseline_column(name, key, field)] for field in DAILY_FIELDS}
            stored[label(key)] = pd.DataFrame(daily)
    return stored


def keys(perf: pd.DataFrame, name: str) -> list[str]:
    """Return the keys of `BASELINES`, and of the rule's further baselines, whether stored or omitted."""
    # A label is the user's, and may hold any character, even a line break.
    pattern = re.compile(rf"{re.escape(name)}_baseline_(?P<key>{OWN}.*)_(?:returns|omitted)", re.DOTALL)
    matches = (pattern.fullmatch(str(column)) for column in perf.columns)
    further_keys = [match["key"] for match in matches if match]
    return [*BASELINES, *further_keys]


def label(key: str) -> str:
    """Return what the baseline of a key is called."""
    return BASELINES.get(key, key.removeprefix(OWN))


def parts(perf: pd.DataFrame, name: str | None = None) -> set[str]:
    """Return what set the rule apart from SAA: any of "ambiguity", "scenarios", "cost" and "calibration".

    The set holds "equal_weight" for `EqualWeight`, and "own" for an optimizer of the user's.
    """
    log = rebalances(perf, name)
    # Prefer the rebalances that solved something: only a solution shows that a radius came out as 0.
    is_solved = ~log["status"].isin(IDLE)
    recorded = log["parts"][is_solved].dropna()
    if recorded.empty:
        recorded = log["parts"].dropna()
    if recorded.empty:
        return _parts_from_repr(read_info(perf, name)["optimizer"], largest_radius=log["radius"].max())

    all_parts = set().union(*recorded)
    was_ever_saa = any(not parts_of_rebalance for parts_of_rebalance in recorded)
    if "equal_weight" in all_parts and was_ever_saa:
        # A rule that switched between the two baselines is neither of them.
        all_parts.add("own")
    return all_parts


def _parts_from_repr(optimizer_repr: str, largest_radius: float) -> set[str]:
    """Return the `parts` of results that saved only the optimizer's repr, as the first release's did."""
    if optimizer_repr == "EqualWeight()":
        return {"equal_weight"}
    if not optimizer_repr.startswith("Optimizer("):
        return {"own"}

    active_parts = set()
    is_ball_of_radius_zero = _REPR_OF_A_BALL.search(optimizer_repr) and largest_radius == 0
    if not (is_ball_of_radius_zero or _REPR_OF_ONE_DISTRIBUTION.search(optimizer_repr)):
        active_parts.add("ambiguity")
    if " scenarios=" in optimizer_repr:
        active_parts.add("scenarios")
    if " cost=" in optimizer_repr:
        active_parts.add("cost")
    return active_parts


def kind(parts: set[str]) -> str | None:
    """Return the key of the baseline that a rule with these `parts` is itself, or None for a strategy."""
    if not parts:
        return "saa"
    if parts == {"equal_weight"}:
        return "equal_weight"
    return None


def warnings(perf: pd.DataFrame, name: str | None = None, *, at_start: bool = True) -> list[str]:
    """Return a sentence for each kind of warning that the run gave.

    Those that were given before its first day are left out unless `at_start` is true.
    """
    name, description = _choose_rule(perf, name)
    texts_by_kind: dict[str, list[str]] = {}
    for cell in perf.get(f"{name}_warnings", ()):
        if isinstance(cell, dict):
            for warning_kind, text in cell.items():
                texts_by_kind.setdefault(warning_kind, []).append(text)

    sentences = []
    if at_start:
        sentences += description.get("warnings", {}).values()
    for texts in texts_by_kind.values():
        how_often = "once" if len(texts) == 1 else f"{len(texts):,} times, first"
        sentences.append(f"Warned {how_often}: {texts[0]}")
    return sentences


def caveats(perf: pd.DataFrame, name: str) -> list[str]:
    """Return a sentence for each thing that flatters the rule's results, or that its baselines lack."""
    sentences = []
    loan_caveat = free_loan(weights(perf, name).to_numpy())
    if loan_caveat:
        sentences.append(loan_caveat)
    if f"{name}_other_orders" in perf:
        count = perf[f"{name}_other_orders"].iloc[0]
        sentences.append(
            f"The account also traded outside this rule (filled orders: {count:,}). Its results include that "
            "and its baselines do not, which may explain a difference."
        )
    return sentences


def shortfall_risk(perf: pd.DataFrame, name: str | None = None) -> ShortfallRisk:
    """Return a `ShortfallRisk` with the run's loss and level and no ambiguity, to measure realised risk."""
    description = read_info(perf, name)
    if description["loss"] is None:
        raise InputError("The optimizer of this run had no risk measure. Build a ShortfallRisk yourself.")
    class_name = description["loss"]["kind"]
    arguments = description["loss"]["fields"]
    if class_name not in _KNOWN_LOSSES:
        raise InputError(
            f"These results used the loss {class_name!r}, which this release does not have. "
            "Upgrade drsr-zipline or, if the loss is your own, build the ShortfallRisk yourself."
        )
    loss = getattr(losses, class_name)(**arguments)
    return ShortfallRisk(loss, description["level"])


def _choose_rule(perf: pd.DataFrame, name: str | None) -> tuple[str, Record]:
    """Return the name and description of the rule asked for, or of the only one. Refuse a newer format."""
    names = rule_names(perf)
    if not names:
        raise InputError("No Rebalancer wrote into these results. Use those of an algorithm that runs one.")
    if name is None and len(names) == 1:
        name = names[0]

    description = None if name is None else _find_info(perf, name)
    if name is None or description is None:
        raise InputError(f"These results hold the rules {names}. Pass one of them as `name`.")
    if description["format"] > FORMAT:
        raise InputError(
            f"These results are in format {description['format']}, and this release reads up to format "
            f"{FORMAT}. Upgrade drsr-zipline to open them."
        )
    return name, description


def _find_info(perf: pd.DataFrame, name: str) -> Record | None:
    """Return a rule's description, or None. A user's own column may end in "_info" too, but has no format."""
    for cell in perf.get(f"{name}_info", ()):
        if isinstance(cell, dict) and isinstance(cell.get("format"), int):
            return cell
    return None
