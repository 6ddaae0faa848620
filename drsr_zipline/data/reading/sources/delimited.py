"""The table in a text file.

Python's csv module reads the top lines, whose rows may have any width, to find the separator and the start of
the data. pyarrow, which is far faster, then splits the rest.
"""

import csv
import io
import itertools
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from drsr_zipline.data.reading import capacity
from drsr_zipline.data.reading.cell_table import NoTableError, RaggedRow, Table
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.remedies import flag
from drsr_zipline.data.reading.sources.data_start import TOP_ROWS, first_data_row
from drsr_zipline.data.reading.sources.decoding import to_utf8
from drsr_zipline.data.reading.vocabulary import clean
from drsr_zipline.errors import InputError

# They are tried in this order. The comma is last, since files with the others may have it in their numbers.
_SEPARATORS = "\t;|,"
_SPARE_SPACES = re.compile(rb"(?m)^ +| +$|(?<= ) +")  # at either end of a line, or after another space

_ROWS_COMPARED = 20  # to find the usual width of a row, and the usual length of a last cell
# If the data begins within the first few rows, the rest of the top is not split. That saves time in a folder.
_EARLY_START = range(1, 10)
_ROWS_FOR_EARLY_START = 30
_LEAST_BLOCK_BYTES = 1 << 22  # pyarrow reads a file in blocks


class _FileTop(NamedTuple):
    """The first rows of a file, as one separator splits them."""

    separator: str
    rows: list[list[str]]
    end_lines: list[int]  # the line on which each row ends: a quoted cell may take several
    data_start: int  # the index of the first row of data

    @property
    def lines_above_data(self) -> int:
        """The number of lines before the first row of data."""
        return self.end_lines[self.data_start - 1] if self.data_start else 0

    @property
    def head_rows(self) -> list[list[str]]:
        """The rows above the data that are not empty."""
        return [row for row in self.rows[: self.data_start] if any(row)]

    @property
    def header_line(self) -> int:
        """The line of the last filled row above the data, or 0."""
        return max((self.end_lines[i] for i in range(self.data_start) if any(self.rows[i])), default=0)

    def has_matching_header(self) -> bool:
        """Tell whether a row above the data has as many cells as the data, give or take one."""
        width = len(self.rows[self.data_start])
        widths_above = [len(row) for row in self.rows[: self.data_start] if len(row) > 1]
        return any(abs(width_above - width) <= 1 for width_above in widths_above)

    def table_width(self) -> int:
        """Return the header's width if some early row has it too, and otherwise those rows' commonest."""
        early_rows = self.rows[self.data_start : self.data_start + _ROWS_COMPARED]
        widths = [len(row) for row in early_rows if any(row)]
        head_rows = self.head_rows
        if head_rows and len(head_rows[-1]) in widths:
            return len(head_rows[-1])
        return max(widths, key=lambda width: (widths.count(width), width))


class _Body(NamedTuple):
    """The rows of data. The fields are as in a `Table`."""

    columns: list[pa.ChunkedArray]
    lines: np.ndarray
    ragged_rows: list[RaggedRow]


def read_delimited(data: bytes, name: str, stem: str, context: ReadContext) -> Table:
    """Return the table in the bytes of a text file. Its cells are all text."""
    data, guessed_encoding = to_utf8(data, name, context)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    top_lines = _top_lines(data)
    most_separators = max(
        (line.count(mark) for line in top_lines for mark in _SEPARATORS.encode()), default=0
    )
    capacity.check_columns(most_separators + 1, name)
    top = _find_separator(top_lines, name, context)
    if top.separator == " ":  # spaces align the columns, so a run of them is one separator
        data = _SPARE_SPACES.sub(b"", data)
        top_lines = _top_lines(data)

    body = _split_body(_text_below_head(data, top_lines, top), top, name)
    body = _count_quoted_line_breaks(body, data, top.lines_above_data, name)
    if not data.endswith(b"\n"):
        _warn_if_cut_off(body, name, context)
    return Table(
        name=name,
        stem=stem,
        head_rows=top.head_rows,
        columns=body.columns,
        lines=body.lines,
        header_line=top.header_line,
        separator=top.separator,
        guessed_encoding=guessed_encoding,
        ragged_rows=body.ragged_rows,
    )


def _top_lines(data: bytes) -> list[bytes]:
    return list(itertools.islice(io.BytesIO(data), TOP_ROWS))


def _find_separator(top_lines: list[bytes], name: str, context: ReadContext) -> _FileTop:
    """Return the top of a file under the first separator that gives dated rows, if possible with a header."""
    lines = [line.decode() for line in top_lines]
    headerless = None
    for separator in context.separator or _SEPARATORS:
        top = _split_top(lines, separator)
        if top is not None and top.has_matching_header():
            return top
        headerless = headerless or top
    if headerless is not None:
        return headerless

    # Spaces are the last resort, since titles and time stamps have them too.
    spaced = None if context.separator else _split_top(lines, " ")
    if spaced is not None:
        return spaced
    if not any(line.strip() for line in lines):
        raise NoTableError(f"{name} is empty. Export or download it again.")
    raise NoTableError(
        f"{name} has no row with a date and a price in its first {TOP_ROWS} lines. "
        "A price file has a header, then a row for each day. "
        f"For an unusual separator, pass {flag('separator', 'CHARACTER')}."
    )


def _split_top(lines: list[str], separator: str) -> _FileTop | None:
    """Split the top lines at a separator. Return None if that gives no row with a date and another cell."""
    if not any(separator in line for line in lines):
        return None
    trimmed_lines = (line.strip(" \n") + "\n" for line in lines)
    reader = csv.reader(trimmed_lines, delimiter=separator, skipinitialspace=True)
    rows = []
    end_lines = []
    try:
        for row in reader:
            rows.append([clean(cell) for cell in row])
            end_lines.append(reader.line_num)
            if len(rows) == _ROWS_FOR_EARLY_START and first_data_row(rows) in _EARLY_START:
                break
    except csv.Error:
        return None
    data_start = first_data_row(rows)
    if data_start is None or len(rows[data_start]) <= 1:
        return None
    return _FileTop(separator, rows, end_lines, data_start)


def _text_below_head(data: bytes, top_lines: list[bytes], top: _FileTop) -> pa.Buffer:
    """Return the text from the first row of data on. As a rule it is a view, and no copy."""
    head_size = sum(map(len, top_lines[: top.lines_above_data]))
    text = pa.py_buffer(data)[head_size:]
    separator = top.separator.encode()
    if not any(separator + b' "' in line for line in top_lines):
        return text
    # pyarrow sees a quote only at the very start of a cell, so the spaces in `"a", "b"` have to go.
    padded_separator = re.escape(separator) + b' +(?=")'
    replacement = separator.replace(b"\\", b"\\\\")  # in a replacement, a backslash is special
    return pa.py_buffer(re.sub(padded_separator, replacement, text))


def _split_body(text: pa.Buffer, top: _FileTop, name: str) -> _Body:
    """Split the data into columns, and set aside the rows of another width."""
    width = top.table_width()
    try:
        table, invalid_rows = _read_csv(text, top.separator, width)
        ragged_rows = [
            RaggedRow(row.number + top.lines_above_data, _split_row(row.text, top.separator))
            for row in invalid_rows
        ]
    except (pa.ArrowInvalid, csv.Error):
        raise InputError(
            f"{name} cannot be split into rows. Look for a quote that is never closed."
        ) from None
    all_lines = np.arange(len(table) + len(invalid_rows)) + top.lines_above_data + 1
    lines = np.delete(all_lines, [row.number - 1 for row in invalid_rows])

    # A row that is too long only by empty cells is sound, and goes back into its place.
    sound_rows = [row for row in ragged_rows if _has_only_empty_excess(row, width)]
    if sound_rows:
        sound_columns = list(zip(*(row.cells[:width] for row in sound_rows), strict=True))
        table = pa.concat_tables([table, pa.table(sound_columns, schema=table.schema)])
        lines = np.concatenate([lines, [row.line for row in sound_rows]])
        order = np.argsort(lines)
        table = table.take(order)
        lines = lines[order]
        ragged_rows = [row for row in ragged_rows if not _has_only_empty_excess(row, width)]
    return _Body(table.columns, lines, ragged_rows)


def _read_csv(text: pa.Buffer, separator: str, width: int) -> tuple[pa.Table, list[pyarrow.csv.InvalidRow]]:
    """Return the rows of this width as columns of text, and the other rows unsplit."""
    invalid_rows = []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        invalid_rows.append(row)
        return "skip"

    # Each block adds a chunk to every column, so a wide table gets blocks of many rows, up to an eighth of
    # the file. A block must in any case hold a whole row.
    many_rows_size = min(4096 * width, text.size // 8)
    long_row_size = 128 * width
    block_size = max(_LEAST_BLOCK_BYTES, many_rows_size, long_row_size)

    names = [str(j) for j in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(text),
        # With threads, pyarrow does not know the number of an invalid row.
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=block_size),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,  # or the rows after one would get the wrong line numbers
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    return table, invalid_rows


def _split_row(text: str, separator: str) -> list[str]:
    cells = next(csv.reader([text], delimiter=separator), [])
    return [clean(cell) for cell in cells]


def _has_only_empty_excess(row: RaggedRow, width: int) -> bool:
    return len(row.cells) > width and not any(row.cells[width:])


def _count_quoted_line_breaks(body: _Body, data: bytes, lines_above_data: int, name: str) -> _Body:
    """Return the body with line numbers that allow for cells of several lines. Raise for an open quote."""
    if b'"' not in data:
        return body
    lines_in_file = data.count(b"\n")
    if not data.endswith(b"\n"):
        lines_in_file += 1
    if lines_above_data + len(body.lines) + len(body.ragged_rows) >= lines_in_file:
        return body

    breaks_in_row = sum(pc.count_substring(column, "\n").to_numpy() for column in body.columns)
    breaks_above_row = np.cumsum(breaks_in_row) - breaks_in_row
    lines = body.lines + breaks_above_row
    if data.count(b'"') % 2 == 0:
        return body._replace(lines=lines)

    # An open quote swallows the rest of the file, so its row has the most breaks, or is the last ragged one.
    if np.any(breaks_in_row):
        line = lines[np.argmax(breaks_in_row)]
    elif body.ragged_rows:
        line = body.ragged_rows[-1].line
    else:
        line = lines_above_data + 1
    raise InputError(f"{name}, line {line}: a quote is never closed. Close or remove it.")


def _warn_if_cut_off(body: _Body, name: str, context: ReadContext) -> None:
    """Warn if the last cell is two characters shorter than any just above it, as after a broken download."""
    if len(body.lines) <= _ROWS_COMPARED or body.ragged_rows:
        return
    lengths = pc.utf8_length(body.columns[-1][-_ROWS_COMPARED:]).to_numpy()
    if lengths[-1] < lengths[:-1].min() - 1:
        context.warn("A file's last cell is short and may be cut off", f"{name}, line {body.lines[-1]}")
