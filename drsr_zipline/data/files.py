"""Where things are on disk, and how a file is replaced safely."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drsr_zipline.errors import InputError


def zipline_root() -> Path:
    """Return zipline's folder, by zipline's own rule but without the cost of importing it."""
    root = os.environ.get("ZIPLINE_ROOT")
    if root is None:
        return Path.home() / ".zipline"
    return Path(root)


@contextmanager
def explain_write_errors() -> Iterator[None]:
    """Turn a failure to write in zipline's folder, within the block, into an error with a remedy."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot change zipline's folder {zipline_root()}: {error}. "
            "Set ZIPLINE_ROOT to a folder that you can write to, with room to spare."
        ) from error


def shipped_folder(folder: str) -> Path:
    """Return the `bundles` or `strategies` folder: inside an installed wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_shipped" / folder
    return installed if installed.is_dir() else package.parent / folder


def replace_file(path: Path, content: bytes) -> None:
    """Write a file so that readers see all of the old content or all of the new.

    A symbolic link is followed, and an existing file keeps its permissions.
    """
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    # A rename is one step only within a file system, so the draft is made beside the file.
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            if path.exists():
                shutil.copymode(path, draft)  # before the content goes in, as that may be private
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # or a crash could keep the rename and lose the content
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
