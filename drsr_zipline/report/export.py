"""Files and lines of text in which names stay text."""

from pathlib import Path

import pandas as pd

from drsr_zipline.data.files import replace_file
from drsr_zipline.errors import InputError


def csv_text(table: pd.DataFrame) -> str:
    """The table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.map(_inert).rename(index=_inert, columns=_inert)
    return safe.rename_axis(index=_inert).to_csv(lineterminator="\n")


def write_text(path: Path, text: str) -> None:
    """Write a file whole or not at all."""
    content = text.encode(errors="replace")
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_bytes(content)
        else:
            replace_file(path, content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def _inert(value: object) -> object:
    risky = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value
