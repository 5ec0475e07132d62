"""What a program written against the first release uses is still there."""

import json
from pathlib import Path

import interface
import pytest

from jaxmarkup.cli.app import run
from jaxmarkup.models.catalogue import ESTIMATORS


def test_no_name_argument_or_flag_of_the_first_release_is_gone_or_changed():
    """The file is what `interface.py` printed at commit 5ec83c4. It is never written again."""
    released = json.loads(Path(__file__).with_name("interface-1.json").read_text())
    assert len(released) > 500
    now = interface.python() | interface.commands()
    assert not released.keys() - now.keys()
    for name, before in released.items():
        assert {key: now[name].get(key) for key in before} == before, name
        added = [own for key, own in now[name].items() if key not in before]
        assert not [own for own in added if own.startswith("required")], name


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_example_in_the_help_is_whole_at_eighty_columns(name, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert run(["fit", name, "--help"]) == 0
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= 80
    example = shown[shown.index("For example:") : shown.index("╭")].splitlines()[1:]
    *continued, last = (line.strip() for line in example if line.strip())
    assert all(line.endswith("\\") for line in continued)
    words = " ".join([*(line[:-1] for line in continued), last]).split()
    assert words == ["jaxmarkup", "fit", name, *ESTIMATORS[name]._listing.example.split()]
