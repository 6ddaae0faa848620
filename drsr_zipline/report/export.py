"""Writing a report's tables and pages to files."""

from pathlib import Path

import pandas as pd

from drsr_zipline.data.files import replace_file
from drsr_zipline.errors import InputError

# A spreadsheet may run a cell as a formula if it starts with one of these. Labels and tickers come from
# users' files, so they can start with anything.
_FORMULA_SIGNS = ("=", "+", "-", "@")
_CONTROL_CHARACTERS = ("\t", "\r")


def csv_text(table: pd.DataFrame) -> str:
    """Return the table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    escaped = table.map(_escape_formula)
    escaped = escaped.rename(index=_escape_formula, columns=_escape_formula)
    escaped = escaped.rename_axis(index=_escape_formula)
    return escaped.to_csv(lineterminator="\n")


def write_text(path: Path, text: str) -> None:
    """Write a file whole or not at all, and raise `InputError` if it cannot be written."""
    content = text.encode(errors="replace")
    try:
        if path.exists() and not path.is_file():
            # A device or a pipe must be written to, and not replaced by a file.
            path.write_bytes(content)
        else:
            replace_file(path, content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def _escape_formula(value: object) -> object:
    """Return a cell's value, with an apostrophe before any text that a spreadsheet might run."""
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(_FORMULA_SIGNS) or value.startswith(_CONTROL_CHARACTERS):
        return f"'{value}"
    return value
