import json

import pandas as pd
import pytest

import jaxmarkup as jm
from jaxmarkup.cli.app import run
from jaxmarkup.models.catalogue import ESTIMATORS

FRAME = pd.DataFrame(
    {
        "Firm": ["a", "a", "a", "b", "b", "c", "d"],
        "Year": [1, 2, 3, 1, 3, 2, 1],
        "sales": [10, 10, 10, 10, 10, 0, None],
        "materials": [5, 5, 6, 0.1, 30, -999, -999],
        "workers": 3,
        "machines": 4,
    }
)


def test_it_counts_what_a_reader_would():
    found = jm.describe(jm.Panel(FRAME, id="firm", time="year"), shares=["materials / sales"])
    assert list(found.counts.values()) == [7, 4, 3, 2, 1, 2, 1, 1, 3]
    assert found.periods.to_numpy().tolist() == [[1, 3, 0, 1, 0], [2, 2, 1, 1, 0], [3, 2, 0, 0, 1]]
    columns = found.columns.set_index("column")[["missing", "zero", "negative"]]
    assert columns.loc[["sales", "materials"]].to_numpy().tolist() == [[1, 1, 0], [0, 0, 2]]
    assert found.shares.iloc[0, 2:].tolist() == [0, 1, 2, "row 4 (Firm b, Year 1)"]
    assert "materials is -999" in found.warnings[0]
    assert found.estimators.set_index("estimator").lacks["acf"] == "capital"
    assert list(found.estimators.estimator) == list(ESTIMATORS)


def test_the_command_guesses_the_keys_and_takes_roles(tmp_path, capsys):
    FRAME.to_csv(file := tmp_path / "a.csv", index=False)
    assert (
        run(["describe", str(file), "--role", "capital=machines", "--missing", "-999", "--json"])
        == 0
    )
    printed = capsys.readouterr()
    found = json.loads(printed.out)
    assert "Taking 'Firm' as --id" in printed.err
    assert [line["estimator"] for line in found["estimators"] if line["allowed"]] == [
        "acf",
        "lp",
        "wooldridge",
        "dynamic-panel",
        "ols",
        "within",
    ]
    assert found["warnings"] == []


@pytest.mark.parametrize("plant", [[1.5, 1.5, 2, 3, 3, 4, 4], range(100, 107)])
def test_amounts_are_not_taken_for_the_id(plant, tmp_path, capsys):
    frame = FRAME.assign(plant=plant, t=0.25)
    frame.to_csv(file := tmp_path / "a.csv", index=False)
    assert run(["describe", str(file)]) == 0
    assert "7 rows of 4 firms in 3 periods" in capsys.readouterr().out
    frame.rename(columns={"Firm": "nif"}).to_csv(file, index=False)
    assert run(["describe", str(file)]) != 0
    message = " ".join(capsys.readouterr().err.split())
    assert "is the id. 'plant' h" in message and "--id, such as one of 'nif'" in message


def test_the_keys_of_wide_and_yearly_files_are_guessed(tmp_path, capsys):
    (tmp_path / "wide.csv").write_text("firm,sales 2001,sales 2002\n1,5,6\n2,7,8\n")
    for year in (2001, 2002):
        (tmp_path / f"y{year}.csv").write_text(f"firm,year,sales\n1,{year},5\n2,{year},7\n")
    for arguments in ([tmp_path / "wide.csv", "--wide"], [tmp_path / "y*.csv"]):
        assert run(["describe", *map(str, arguments)]) == 0
        assert "4 rows of 2 firms in 2 periods" in capsys.readouterr().out
