"""Columns of numbers: decimal and thousands marks, currency signs, K and M, and null cells."""

import contextlib
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsr_zipline.data.reading.headers import EXTRAS, NULLS, WORDS
from drsr_zipline.data.reading.job import Job, flag
from drsr_zipline.data.reading.table import Table
from drsr_zipline.errors import InputError

_CURRENCIES = "|".join(WORDS["currencies"].lower().split())
_MONEY = rf"(?:[a-z]{{0,2}}\p{{Sc}}|{_CURRENCIES}|zł|kr|円|元|원)"
_SCALES = {"k": 1e3, "m": 1e6, "b": 1e9}
_UNIT = re.compile(r"(?i)[(\[](?:in )?(?:(?P<thousands>'?000'?s?|k|thousands)|m|mn|mio|millions)[)\]]")
_NULLS = pa.array(sorted({spell(null) for null in NULLS for spell in (str, str.upper, str.title)} | {"NaN"}))
_NO_TEXT = pa.scalar(None, pa.string())
_OTHER = {".": ",", ",": "."}
# A cell that makes sense only if M is the decimal mark and T the thousands mark.
_PROOF = (
    r"\dM(\d{1,2}|\d{4,})([^\deE.,]|$)|(\d{4}|(^|[^\d.,])0?)M\d{3}([^\deE.,]|$)|\dT\d{3}M\d|\dT\d{2,3}T\d{3}"
)
_PROOFS = {
    mark: _PROOF.replace("M", f"[{mark}]").replace("T", f"[{other}]") for mark, other in _OTHER.items()
}
_EITHER = r"\d[.,]\d{3}([^\deE]|$)"


def decimal_mark(table: Table, prices: list[int], others: list[int], job: Job) -> str:
    """The table's decimal mark. The first rows usually settle it."""
    texts = {j: table.columns[j] for j in prices + others if table.columns[j].type == pa.string()}
    if job.decimal or not texts:
        return job.decimal or "."
    for rows in (50, None):
        cells = pa.chunked_array(
            [chunk for column in texts.values() for chunk in column[:rows].chunks], pa.string()
        )
        votes = {
            mark: pc.sum(pc.match_substring_regex(cells, proof)).as_py() or 0
            for mark, proof in _PROOFS.items()
        }
        if any(votes.values()):
            return max(votes, key=lambda mark: votes[mark])
    for j, column in texts.items():
        if (row := pc.index(pc.match_substring_regex(column, _EITHER), True).as_py()) < 0:
            continue
        cell = column[row].as_py()
        mark = "." if "." in cell else ","
        crosses = all(
            pc.any(pc.match_substring_regex(column, p)).as_py()
            for p in (r"^\D*[5-9]\d\d\D*$", r"^\D*1[.,]\d{3}\D*$")
        )
        if crosses or (
            j in others and not re.search("(?i)[kmb]", cell)
        ):  # 998 beside 1,002; or a count of shares
            return _OTHER[mark]
        if mark == "." and table.separator == ",":
            return "."
        raise InputError(
            f"{table.at(row)}: the mark in {cell!r} may be a decimal or a thousands mark. "
            f"Give the decimal mark with {flag('decimal', '.', ',')}."
        )
    return "."


def read_numbers(table: Table, j: int, header: str, field: str, mark: str, job: Job) -> np.ndarray:
    """A column as floats, with NaN for null cells."""
    column = table.columns[j]
    if column.type != pa.string():
        values = column.cast(pa.float64(), safe=False).to_numpy()
    elif (plain := _plain(column, mark)) is not None:
        values = plain
    elif field in EXTRAS:  # a letter is a code for none
        values = _dressed(pc.utf8_rtrim(column, "% "), field, mark) / np.where(
            pc.ends_with(column, "%"), 100, 1
        )
        return np.where(np.isinf(values), np.nan, values)
    else:
        values = _dressed(column, field, mark)
        if sum(bool(pc.any(pc.match_substring(column, sign)).as_py()) for sign in "$€£¥") > 1:
            job.warn("Several currencies in one column, not converted", table.name)
    if field == "volume" and (unit := _UNIT.search(header)):
        job.note("Volume multiplied by the unit in its header", header)
        values = values * (1e3 if unit["thousands"] else 1e6)
    if (bad := np.flatnonzero(np.isinf(values))).size:
        where, cell = table.at(bad[0]), str(column[bad[0]].as_py())
        if cell.strip().endswith("%") and "close" in field:
            raise InputError(
                f"{where}: {cell!r} under {header!r} is a percentage, so these are returns, not prices. "
                "Give prices, or remove the column."
            )
        reason = f" with the decimal mark {mark!r}, which {flag('decimal', _OTHER[mark])} changes" * (
            _OTHER[mark] in cell
        )
        job.bad(where, f"{cell[:40]!r} under {header!r} is not a number{reason}", bad.size)
        values = np.where(np.isinf(values), np.nan, values)
    return values


def _plain(column: pa.ChunkedArray, mark: str) -> np.ndarray | None:
    """The fast path: nothing but digits, the decimal mark and usual nulls."""
    with contextlib.suppress(pa.ArrowInvalid):
        for part in (column[:50], column):  # a cast that fails is slow, so try a few cells first
            if pc.any(nulls := pc.is_in(part, _NULLS)).as_py():
                part = pc.if_else(nulls, _NO_TEXT, part)
            if mark == ",":
                if pc.any(pc.match_substring(part, ".")).as_py():
                    return None
                part = pc.replace_substring(part, ",", ".")
            values = part.cast(pa.float64())
        return values.to_numpy()
    return None


def _dressed(column: pa.ChunkedArray, field: str, mark: str) -> np.ndarray:
    """Numbers in any dress. Infinity marks a cell that is none."""
    if not pc.all(pc.string_is_ascii(column)).as_py():
        column = pc.replace_substring(pc.utf8_normalize(column, "NFKC"), "\u2212", "-")
        column = pc.replace_substring(column, "\u2019", "'")
    column = pc.utf8_trim(pc.utf8_lower(column), " \t\n\0\u200b\u200e\ufeff'$€£¥")
    if (plain := _plain(column, mark)) is not None:
        return plain
    group = rf"[{_OTHER[mark]} ']"
    number = (
        rf"[-+]?((\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?"
    )
    valid = pc.match_substring_regex(column, f"^{number}$")
    values = np.full(len(column), np.inf)
    digits = column.filter(valid)
    for sign in (_OTHER[mark], " ", "'"):
        digits = pc.replace_substring(digits, sign, "")
    digits = pc.replace_substring(digits, ",", ".") if mark == "," else digits
    values[valid.to_numpy()] = digits.cast(pa.float64()).to_numpy()
    values[pc.is_in(column, _NULLS).to_numpy()] = np.nan
    if not (rest := np.isinf(values)).any():
        return values
    cells = column.filter(pa.array(rest))
    if field == "split":
        values[rest] = [_ratio(cell) for cell in cells.to_pylist()]
        return values
    bare, scale = cells, np.ones(len(cells))
    if field == "volume":
        for letter, size in _SCALES.items():
            scale[pc.ends_with(cells, letter).to_numpy()] = size
        bare = pc.replace_substring_regex(cells, r"(\d) ?[kmb]$", r"\1")
    else:
        bare = pc.replace_substring_regex(bare, rf"^(-?){_MONEY} ?| ?{_MONEY}$", r"\1")
        bare = pc.replace_substring_regex(bare, r"^\(\$?([\d.,]+)\)$", r"-\1")
    typed = pc.match_substring_regex(
        cells, r"^-?\d\.\d+e[-+]?\d+$"
    )  # from a workbook, whatever its text cells use
    bare = pc.if_else(typed, pc.replace_substring(cells, ".", mark), bare)
    if not bare.equals(cells):
        values[rest] = _dressed(bare, "", mark) * scale if field else np.inf
    return values


def _ratio(cell: str) -> float:
    """A split written as 2:1, 2/1 or 2-for-1, or in a workbook's exponent form."""
    if found := re.fullmatch(r"(\d+(?:\.\d+)?) ?(?::|/|-?for-?) ?([1-9]\d*(?:\.\d+)?)", cell):
        return float(found[1]) / float(found[2])
    return float(cell) if re.fullmatch(r"\d\.\d+e[-+]\d+", cell) else np.inf
