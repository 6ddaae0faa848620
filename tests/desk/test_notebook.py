"""The manual's notebook, in a real kernel."""

import re
import sys
from pathlib import Path

from jupyter_client.manager import start_new_kernel

PAGE = Path(__file__).parents[2] / "docs" / "guides" / "notebooks.md"


def test_every_cell_shows_a_table(zipline_root, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    manager, client = start_new_kernel()
    try:
        for cell in re.findall(r"^```ipython\n(.*?)^```", PAGE.read_text(), re.DOTALL | re.MULTILINE):
            messages = []
            reply = client.execute_interactive(cell, output_hook=messages.append, timeout=120)["content"]
            assert reply["status"] == "ok", reply
            (result,) = (each["content"]["data"] for each in messages if each["msg_type"] == "execute_result")
            assert "<table" in result["text/html"] and result["text/html"].count("<tr") < 15
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert "Equal weights" in result["text/html"]
