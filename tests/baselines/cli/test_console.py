import io
import sys

import pytest

from remimo_baselines.cli.app import main
from remimo_baselines.cli.console import show
from remimo_baselines.output.tables import Table


@pytest.mark.parametrize("command", ["", "bench", "solve", "train", "figures", "channels inspect"])
def test_help_is_printed_in_the_encoding_of_windows(monkeypatch, command):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main([*command.split(), "-h"]) == 0
    show([Table("ξ against β", ["Name"], [["名"]])])
    assert all(part in sys.stdout.buffer.getvalue() for part in (b"Usage", rb"\u03be against \u03b2", rb"\u540d"))
