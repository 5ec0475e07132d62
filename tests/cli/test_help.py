import pytest

from jaxmarkup.cli.app import run
from jaxmarkup.models.catalogue import ESTIMATORS


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_example_in_the_help_is_whole_at_eighty_columns(name, capsys, help_width):
    help_width(80)
    assert run(["fit", name, "--help"]) == 0
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= 80
    example = shown[shown.index("For example:") : shown.index("╭")].splitlines()[1:]
    *continued, last = (line.strip() for line in example if line.strip())
    assert all(line.endswith("\\") for line in continued)
    words = " ".join([*(line[:-1] for line in continued), last]).split()
    assert words == ["jaxmarkup", "fit", name, *ESTIMATORS[name]._listing.example.split()]
