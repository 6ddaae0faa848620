"""The block of code in zipline's `extension.py` that loads this package.

zipline has no entry points for plugins. It runs that file before it loads a bundle or an algorithm.
The file belongs to the user and may be in any encoding, so it is handled as bytes.
"""

import ast
import re
from pathlib import Path
from typing import NamedTuple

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

# An editor may have changed the line endings to \r\n.
_BLOCK_PATTERN = re.compile(
    rb"""
    (?: \r?\n )?          # the line break that was added with the block
    ^ %b \r? $            # the first marker, on a line of its own
    .*?
    ^ %b (?: \r?\n | \Z )  # the second marker
    """
    % (re.escape(_BEGIN), re.escape(_END)),
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)


class _ExtensionParts(NamedTuple):
    """The content of `extension.py`, cut around the block. With no block, all of it is `before`."""

    before: bytes
    block: bytes
    after: bytes


def extension_path() -> Path:
    """Return the file that zipline runs at the start of every command."""
    return zipline_root() / "extension.py"


def add_block() -> bool:
    """Add the block to `extension.py`, or bring it up to date. Return whether the file changed."""
    before, block, after = _read_extension()
    is_up_to_date = block.replace(b"\r\n", b"\n").strip() == _BLOCK.strip()
    if is_up_to_date:
        return False

    content = before + _BLOCK + after
    # zipline only warns of an extension that it cannot load, and the block would then never run.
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
    before, block, after = _read_extension()
    if not block:
        return False
    # The block takes its leading line break with it, which must not join two of the user's lines.
    if before and after and not before.endswith(b"\n"):
        before += b"\n"
    replace_file(extension_path(), before + after)
    return True


def _read_extension() -> _ExtensionParts:
    """Return the parts of `extension.py`. Raise if its markers do not show where the block is."""
    path = extension_path()
    content = path.read_bytes() if path.exists() else b""
    match = _BLOCK_PATTERN.search(content)
    expected_count = 1 if match else 0
    if content.count(_BEGIN) != expected_count or content.count(_END) != expected_count:
        raise InputError(
            f"The drsr-zipline markers in {path} are damaged or repeated, so the file was left as it is. "
            f"Delete the lines from '{_BEGIN.decode()}' to '{_END.decode()}' and try again."
        )
    if match is None:
        return _ExtensionParts(before=content, block=b"", after=b"")
    return _ExtensionParts(before=content[: match.start()], block=match[0], after=content[match.end() :])
