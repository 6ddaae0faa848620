"""Delimited text to a table: the encoding, the separator and the rows."""

import codecs
import csv
import io
import itertools
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from drsr_zipline.data.reading import capacity
from drsr_zipline.data.reading.headers import clean, meaning
from drsr_zipline.data.reading.job import Job, NoTableError, flag
from drsr_zipline.data.reading.table import TOP, Table, first_data_row
from drsr_zipline.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949")


def read_text(data: bytes, name: str, stem: str, job: Job) -> Table:
    data, guessed = utf8(data, name, job)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    top = list(itertools.islice(io.BytesIO(data), TOP))
    capacity.check_columns(1 + max((line.count(mark) for line in top for mark in b"\t;|,"), default=0), name)
    separator, rows, ends, start = _sniff(top, name, job)
    if separator == " ":
        data = re.sub(rb"(?m)^ +| +$|(?<= ) +", b"", data)
        top = list(itertools.islice(io.BytesIO(data), TOP))
    skipped = ends[start - 1] if start else 0
    widths = [len(row) for row in rows[start : start + 20] if any(row)]
    width = max(widths, key=lambda n: (widths.count(n), n))
    head = [row for row in rows[:start] if any(row)]
    if head and len(head[-1]) in widths:
        width = len(head[-1])
    body = pa.py_buffer(data)[sum(map(len, top[:skipped])) :]
    padded = any(separator.encode() + b' "' in line for line in top)
    if padded:  # quotes count only at the start of a cell
        body = pa.py_buffer(
            re.sub(
                re.escape(separator.encode()) + b' +(?=")', separator.encode().replace(b"\\", b"\\\\"), body
            )
        )
    columns, lines, ragged = _parse(body, separator, width, skipped, name)
    if b'"' in data and len(lines) + len(ragged) + skipped < data.count(b"\n") + (not data.endswith(b"\n")):
        breaks = sum(pc.count_substring(column, "\n").to_numpy() for column in columns)
        lines = lines + np.cumsum(breaks) - breaks
        if data.count(b'"') % 2:
            line = lines[np.argmax(breaks)] if np.any(breaks) else ragged[-1][0] if ragged else skipped + 1
            raise InputError(f"{name}, line {line}: a quote is never closed. Close or remove it.")
    if not data.endswith(b"\n") and len(lines) > 20 and not ragged:
        sizes = pc.utf8_length(columns[-1][-20:]).to_numpy()
        if sizes[-1] < sizes[:-1].min() - 1:
            job.warn("A file's last cell is short and may be cut off", f"{name}, line {lines[-1]}")
    head_line = max((ends[i] for i in range(start) if any(rows[i])), default=0)
    return Table(name, stem, head, columns, lines, head_line, "line", separator, guessed, ragged=ragged)


def utf8(data: bytes, name: str, job: Job) -> tuple[bytes, str]:
    """The text as UTF-8, and its likely code page if nothing declares one."""
    encoding = next((code for mark, code in _MARKS.items() if data.startswith(mark)), job.encoding)
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[3:], None
    if not encoding and data[:400].count(0) > len(data[:400]) / 3:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if not encoding and data.isascii():
        return data, ""
    try:
        return data.decode(encoding or "utf-8").encode(), ""
    except UnicodeError as error:
        if encoding:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{name}, line {line}: this is not {encoding} text. Pass {flag('encoding', 'NAME')}."
            ) from None

    def known_headers(code: str) -> int:
        return sum(
            bool(meaning(cell)[0]) for cell in re.split("[,;\t|\r\n]", data[:2000].decode(code, "replace"))
        )

    guess = max(_CODE_PAGES, key=known_headers)
    job.note(f"Not UTF-8, so read as {guess}", name)
    return data.decode(guess, "replace").encode(), _likely_code_page(data) or guess


def _likely_code_page(data: bytes) -> str:
    """For a message only: a few tickers are too little text to trust it."""
    import charset_normalizer

    text = b" ".join(re.findall(rb"[^,;\t\n]{0,30}[\x80-\xff][^,;\t\n]*", data[:5000]))
    best = charset_normalizer.from_bytes(text, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else ""


def _sniff(top: list[bytes], name: str, job: Job) -> tuple[str, list[list[str]], list[int], int]:
    """The separator, the top rows with the line on which each ends, and the first row of data."""
    lines = [line.decode() for line in top]
    found: list[tuple[bool, int, str, list[list[str]], list[int], int]] = []
    for separator in job.separator or "\t;|, ":
        if (separator == " " and found) or not any(separator in line for line in lines):
            continue
        reader = csv.reader(
            (line.strip(" \n") + "\n" for line in lines), delimiter=separator, skipinitialspace=True
        )
        rows, ends = [], []
        try:
            for row in reader:
                rows.append([clean(cell) for cell in row])
                ends.append(reader.line_num)
                if len(rows) == 30 and first_data_row(rows) in range(1, 10):
                    break
        except csv.Error:
            continue
        if (start := first_data_row(rows)) is not None and len(rows[start]) > 1:
            fits = any(abs(len(row) - len(rows[start])) <= 1 and len(row) > 1 for row in rows[:start])
            found.append((not fits, len(found), separator, rows, ends, start))
    if not found:
        if not any(map(str.strip, lines)):
            raise NoTableError(f"{name} is empty. Export or download it again.")
        raise NoTableError(
            f"{name} has no row with a date and a price in its first {TOP} lines. "
            "A price file has a header, then a row for each day. "
            f"For an unusual separator, pass {flag('separator', 'CHARACTER')}."
        )
    return min(found)[2:]


def _parse(
    body: pa.Buffer, separator: str, width: int, skipped: int, name: str
) -> tuple[list[pa.ChunkedArray], np.ndarray, list[tuple[int, list[str]]]]:
    """Columns of text, the line of each row, and the rows of another width."""
    odd: list[tuple[int, str]] = []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd.append((row.number, row.text))
        return "skip"

    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(
                column_names=names,
                use_threads=False,
                block_size=max(1 << 22, min(4096 * width, body.size // 8), 128 * width),
            ),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
        ragged = [
            (n + skipped, [clean(c) for c in next(csv.reader([text], delimiter=separator), [])])
            for n, text in odd
        ]
    except (pa.ArrowInvalid, csv.Error):
        raise InputError(
            f"{name} cannot be split into rows. Look for a quote that is never closed."
        ) from None
    lines = np.delete(np.arange(len(table) + len(odd)), [n - 1 for n, _ in odd]) + skipped + 1
    spare = [(n, row[:width]) for n, row in ragged if len(row) > width and not any(row[width:])]
    if spare:  # only empty cells too many
        extra = pa.table(list(zip(*(row for _, row in spare), strict=True)), schema=table.schema)
        lines = np.concatenate([lines, [n for n, _ in spare]])
        table, lines = pa.concat_tables([table, extra]).take(np.argsort(lines)), np.sort(lines)
        ragged = [(n, row) for n, row in ragged if len(row) < width or any(row[width:])]
    return table.columns, lines, ragged
