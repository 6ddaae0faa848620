"""`drsr setup` and the user's extension.py."""

import stat
import subprocess
import sys

import pytest
from click.testing import CliRunner

from drsr_zipline.cli import main
from drsr_zipline.data.bundles import registry
from drsr_zipline.data.bundles.extension_block import add_block, remove_block
from drsr_zipline.errors import InputError


@pytest.fixture
def extension(tmp_path, monkeypatch):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path))
    return tmp_path / "extension.py"


@pytest.mark.parametrize(
    "own",
    [b"", b"x = 1", b"x = 1\n", b"x = 1\r\n\r\n", b"# coding: latin-1\nx = '\xe9'\n", b"if 1:\n    x = 1"],
)
def test_adding_twice_then_undoing_keeps_every_byte(extension, own):
    extension.write_bytes(own)
    assert add_block()
    once = extension.read_bytes()
    assert once.startswith(own)
    assert not add_block()
    assert extension.read_bytes() == once
    assert remove_block()
    assert extension.read_bytes() == own
    assert not remove_block()


def test_an_edited_block_is_restored_in_place_and_later_lines_survive(extension):
    extension.write_bytes(b"x = 1")
    add_block()
    good = extension.read_bytes() + b"y = 2\n"
    extension.write_bytes(good.replace(b".load()", b".other()"))
    assert add_block()
    assert extension.read_bytes() == good
    remove_block()
    assert extension.read_bytes() == b"x = 1\ny = 2\n"


@pytest.mark.parametrize("change", [add_block, remove_block])
def test_a_lost_marker_changes_nothing(extension, change):
    add_block()
    damaged = extension.read_bytes().replace(b"# <<< drsr-zipline <<<", b"mine = 1")
    extension.write_bytes(damaged)
    with pytest.raises(InputError, match="markers"):
        change()
    assert extension.read_bytes() == damaged


def test_a_file_that_zipline_cannot_load_is_reported(extension):
    extension.write_text("def broken(:\n")
    with pytest.raises(InputError, match="line 1"):
        add_block()
    assert extension.read_text() == "def broken(:\n"


def test_a_linked_file_stays_linked_and_private(extension, tmp_path):
    target = tmp_path / "dotfile.py"
    target.touch(mode=0o600)
    extension.symlink_to(target)
    add_block()
    assert extension.is_symlink()
    assert "drsr_zipline" in target.read_text()
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


def test_the_block_is_silent_without_the_package(extension):
    add_block()
    run = subprocess.run([sys.executable, "-I", "-S", extension], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


def test_setup_repeats_repairs_and_undoes(extension):
    def drsr(*arguments):
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    home = registry.data_folder("drsr-example")
    drsr("setup")
    drsr("setup")
    (ingestion,) = home.iterdir()
    (ingestion / registry.MANIFEST).unlink()
    assert "Ingested" in drsr("setup")
    registry.add("mine")
    assert "Kept your bundles (mine)" in drsr("setup", "--undo")
    assert (extension.read_bytes(), home.exists(), registry.list_names()) == (b"", False, ["mine"])


def test_an_unusable_root_gets_a_plain_message(extension, monkeypatch):
    extension.touch()
    monkeypatch.setenv("ZIPLINE_ROOT", str(extension))
    result = CliRunner().invoke(main, ["setup"], catch_exceptions=False)
    assert result.exit_code == 1
    assert "Set ZIPLINE_ROOT" in result.output


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        (
            "import drsr_zipline.cli, drsr_zipline.trading.startup.hook",
            {"numpy", "pandas", "cvxpy", "zipline"},
        ),
        ("import drsr_zipline; drsr_zipline.example_prices()", {"cvxpy", "zipline"}),
        ("import drsr_zipline", {"numpy", "zipline"}),
        ("import drsr_zipline as dz; dz.recommended().solve([[0.01, 0], [0, 0.02]])", {"zipline"}),
    ],
)
def test_start_up_imports_nothing_slow(code, absent):
    modules = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True
    )
    assert absent.isdisjoint(modules.split())
