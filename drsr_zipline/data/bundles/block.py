"""The block in zipline's `extension.py`: adding it and removing it."""

import ast
import re
from pathlib import Path

from drsr_zipline.data.files import replace_file, zipline_root
from drsr_zipline.errors import InputError

_BEGIN = b"# >>> drsr-zipline >>>"
_END = b"# <<< drsr-zipline <<<"
# Users' files keep this text across upgrades, so `load` must keep its name and its module.
_BLOCK = b"""
%b
# Added by drsr, removed by `drsr setup --undo`. Does nothing if the package is absent.
import importlib.util

if importlib.util.find_spec("drsr_zipline"):
    importlib.import_module("drsr_zipline.trading.extension").load()
%b
""" % (_BEGIN, _END)
_MARKED = re.compile(rb"(?:\r?\n)?^%b\r?$.*?^%b(?:\r?\n|\Z)" % (_BEGIN, _END), re.DOTALL | re.MULTILINE)


def extension_path() -> Path:
    """Return the file that zipline runs at the start of every command."""
    return zipline_root() / "extension.py"


def add_block() -> bool:
    """Add the block to `extension.py`, or bring it up to date. Return whether the file changed."""
    before, block, after = _split()
    if block.replace(b"\r\n", b"\n").strip() == _BLOCK.strip():
        return False
    content = before + _BLOCK + after
    try:
        ast.parse(content)
    except (SyntaxError, ValueError) as error:
        raise InputError(
            f"zipline cannot load {extension_path()}: {error}. Correct it and run the command again."
        ) from error
    replace_file(extension_path(), content)
    return True


def remove_block() -> bool:
    """Take the block out of `extension.py`, keeping every other byte. Return whether it was there."""
    before, block, after = _split()
    if block:
        joint = b"\n" if before and after and not before.endswith(b"\n") else b""
        replace_file(extension_path(), before + joint + after)
    return bool(block)


def _split() -> tuple[bytes, bytes, bytes]:
    """Return what precedes the block, the block (empty if there is none) and what follows it."""
    path = extension_path()
    content = path.read_bytes() if path.exists() else b""
    match = _MARKED.search(content)
    expected = 1 if match else 0
    if content.count(_BEGIN) != expected or content.count(_END) != expected:
        raise InputError(
            f"The drsr-zipline markers in {path} are damaged or repeated, so the file was left as it is. "
            f"Delete the lines from '{_BEGIN.decode()}' to '{_END.decode()}' and try again."
        )
    return (content[: match.start()], match[0], content[match.end() :]) if match else (content, b"", b"")
