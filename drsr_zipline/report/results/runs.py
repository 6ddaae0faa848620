"""Opening whatever a user gives a report (frames, walk-forwards, returns or files) as labelled runs."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

import pandas as pd

from drsr_zipline.backtest.result import WalkForward
from drsr_zipline.errors import InputError
from drsr_zipline.report.results import ledger
from drsr_zipline.report.results.conversion import convert_returns, convert_walk_forward
from drsr_zipline.report.results.run_data import Rule, Run
from drsr_zipline.report.results.run_reader import read_run, sleeve_names
from drsr_zipline.typing import FilePath, Labelled
from drsr_zipline.wording import unused_name

Result: TypeAlias = Labelled | WalkForward | FilePath
Results: TypeAlias = Result | Sequence[Result] | Mapping[str, Result]

_REMEDY = "Give a file written by `zipline run -o`."


def open_runs(results: Results) -> tuple[list[Run], dict[str, str]]:
    """Return the runs that could be opened and, by label, why the other results could not."""
    runs = []
    failures = {}
    for label, result in label_results(results).items():
        try:
            runs += _open_result(result, label)
        except InputError as error:
            failures[label] = str(error)
        except Exception as error:
            # A frame may hold anything, and one that is odd must not cost the user the report of the others.
            failures[label] = f"These results cannot be read ({type(error).__name__}: {error}). {_REMEDY}"
    return runs, failures


def open_rule(perf: pd.DataFrame, name: str, label: str) -> tuple[Run, Rule]:
    """Return one rule of zipline's results, and its run with the baselines that it stored."""
    run = read_run(_index_by_session(perf), label, only_rule=name)
    return run, run.rules[0]


def label_results(results: Results) -> dict[str, Result]:
    """Return the results by label. Those that came with none are named after their files, or "Strategy"."""
    if isinstance(results, Mapping):
        labels = [str(label) for label in results]
        items: list[Any] = list(results.values())
    else:
        items = list(results) if isinstance(results, list | tuple) else [results]
        labels = _default_labels(items)

    by_label: dict[str, Result] = {}
    for label, result in zip(labels, items, strict=True):
        by_label[unused_name(label, taken=by_label)] = result
    return by_label


def _default_labels(results: list[Result]) -> list[str]:
    """Return each file's name with no suffix. Files that share a name also get that of their folder."""
    paths = [Path(result) if _is_path(result) else Path("Strategy") for result in results]
    stem_counts = Counter(path.stem for path in paths)
    labels = []
    for path in paths:
        if stem_counts[path.stem] == 1:
            labels.append(path.stem)
        else:
            labels.append(Path(path.parent.name, path.stem).as_posix())
    return labels


def _open_result(result: Result, label: str) -> list[Run]:
    """Return the run of the account, and then one for each of its sleeves."""
    content: object = result
    source = ""
    if _is_path(result):
        content = _read_pickle(result)
        source = Path(result).name

    is_from_zipline = not isinstance(content, pd.Series | WalkForward)
    if isinstance(content, pd.Series):
        content = convert_returns(content)
    elif isinstance(content, WalkForward):
        content = convert_walk_forward(content)
    perf = _index_by_session(content)

    runs = [read_run(perf, label)]
    for name in sleeve_names(perf):
        runs.append(read_run(perf, f"{label}: {name}", only_rule=name))
    for run in runs:
        run.source = source
        run.is_from_zipline = is_from_zipline
    return runs


def _is_path(result: object) -> TypeGuard[FilePath]:
    return isinstance(result, str | os.PathLike)


def _read_pickle(path: FilePath) -> object:
    """Return what a pickle holds. Raise, with a remedy, if it is missing or cannot be opened."""
    try:
        # Given a string that looks like a URL, pandas would fetch it. A Path is only ever a file.
        return pd.read_pickle(Path(path))
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. {_REMEDY}") from None
    except Exception as error:
        raise InputError(
            f"{path} cannot be opened as a pickle ({type(error).__name__}: {error}). {_REMEDY}"
        ) from error


def _index_by_session(perf: object) -> pd.DataFrame:
    """Return zipline's results indexed by their sessions' dates. Raise if `perf` is anything else."""
    if not isinstance(perf, pd.DataFrame):
        raise InputError(f"This is a {type(perf).__name__}, not a backtest's DataFrame. {_REMEDY}")
    if "returns" not in perf or not isinstance(perf.index, pd.DatetimeIndex):
        raise InputError("There is no `returns` column by date. Run zipline with its default metrics set.")
    sessions = ledger.sessions_of(perf).rename("date")
    by_session = perf.set_axis(sessions).sort_index()
    if by_session.index.has_duplicates or by_session.index.hasnans:
        raise InputError(f"Some dates are missing or repeated, and a report needs one row a day. {_REMEDY}")
    return by_session
