"""The encoding of a text file: declared by a byte order mark, named by the caller, or guessed."""

import codecs
import re

from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.remedies import flag
from drsr_zipline.data.reading.vocabulary import field_of
from drsr_zipline.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Windows' Western, Central European, Cyrillic, Chinese, Japanese and Korean. In a tie, the first wins.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949")

# Each guess looks only at the top of a file, so that its cost does not grow with the file.
_BYTES_SEARCHED_FOR_ZEROS = 400
_BYTES_SEARCHED_FOR_HEADERS = 2000
_BYTES_SEARCHED_FOR_WORDS = 5000
_CELL_BEYOND_ASCII = re.compile(rb"[^,;\t\n]{0,30}[\x80-\xff][^,;\t\n]*")


def to_utf8(data: bytes, name: str, context: ReadContext) -> tuple[bytes, str]:
    """Return the text as UTF-8, and its likely code page, which is empty unless it had to be guessed."""
    if data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
        encoding = None
    else:
        encoding = _marked_encoding(data) or context.encoding
    encoding = encoding or _unmarked_utf16(data)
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

    # Digits are the same in all these code pages, so a wrong guess garbles only words and signs.
    code_page = max(_CODE_PAGES, key=lambda candidate: _count_known_headers(data, candidate))
    context.note(f"Not UTF-8, so read as {code_page}", name)
    return data.decode(code_page, "replace").encode(), _likely_code_page(data) or code_page


def _marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte order mark of UTF-16 or UTF-32 declares, or None."""
    return next((encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Return the kind of UTF-16 that text is in, or None. In it, each ASCII character has a zero byte."""
    top = data[:_BYTES_SEARCHED_FOR_ZEROS]
    if top.count(0) <= len(top) / 3:
        return None
    return "utf-16-be" if data[0] == 0 else "utf-16-le"


def _count_known_headers(data: bytes, code_page: str) -> int:
    """Return how many cells at the top of a file are known headers, if it is in this code page."""
    top = data[:_BYTES_SEARCHED_FOR_HEADERS].decode(code_page, "replace")
    return sum(1 for cell in re.split("[,;\t|\r\n]", top) if field_of(cell))


def _likely_code_page(data: bytes) -> str:
    """Return the code page that the letters suggest, or "".

    It serves only as advice in a message: a few tickers are too little text to trust it.
    """
    import charset_normalizer

    text = b" ".join(_CELL_BEYOND_ASCII.findall(data[:_BYTES_SEARCHED_FOR_WORDS]))
    best = charset_normalizer.from_bytes(text, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else ""
