"""--out never costs a file that is not its own, and never mixes two runs."""

from pathlib import Path

import pytest

import jaxmarkup as jm
from jaxmarkup.cli.app import run

ROLES = "--id firm --time year --output log_output --free log_labor --state log_capital"


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jm.write_table(jm.ACFEconomy(n_firms=200, n_periods=6).frame(0), "panel.csv")
    return lambda more, file="panel.csv": run(f"fit ols {file} {ROLES} {more}".split())


def test_neither_the_input_nor_a_strangers_file_is_replaced(fit, capsys):
    Path("observations.csv").write_bytes(data := Path("panel.csv").read_bytes())
    assert fit("--out .", "observations.csv") == fit("--out .") == 2
    assert Path("observations.csv").read_bytes() == data
    out, err = capsys.readouterr()
    assert not out and "would replace" in err


def test_a_run_replaces_the_last_ones_files_as_a_set_and_outlives_a_lock(fit, monkeypatch, capsys):
    assert fit("--out . --format parquet") == 0
    Path("notes.parquet").write_text("mine")
    assert fit("--out .") == 0
    assert [own.name for own in Path().glob("*.parquet")] == ["notes.parquet"]
    assert fit("--out .", "observations.csv") == 2

    def locked(method):
        def refuse(path, *others, **options):
            if "groups.csv" in [own.name for own in (path, *others)]:
                raise PermissionError(13, "Permission denied")
            return method(path, *others, **options)

        return refuse

    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, locked(getattr(Path, name)))
    assert fit("--out . --share 0.5*exp(log_labor-log_labor)") == 0
    assert Path("new-groups.csv").exists() and "markup" in Path("observations.csv").read_text()
    out, err = capsys.readouterr()
    assert "groups.csv is in use" in err
    assert "elasticity of log_labor over" in jm.table(
        jm.load("result.jaxmarkup")
    ).markdown().replace("\\", "")
    assert "The markup is the elasticity of log_labor over" in out
    assert "The markup is the elasticity of log_labor over" in Path("report.html").read_text(
        "utf-8"
    )


def test_a_folder_that_cannot_be_written_is_found_before_the_work(fit, monkeypatch, capsys):
    def refuse(**_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    assert fit("--out results") == 2
    out, err = capsys.readouterr()
    assert not out and "Permission denied" in err


@pytest.mark.parametrize(
    ("slip", "message"),
    [("--bootstrap 100000000", "1,000,000"), ("--free log_materials log_wage", "Repeat it")],
)
def test_a_slip_in_the_flags_is_refused_at_once(fit, slip, message, capsys):
    assert fit(slip) == 2
    assert message in capsys.readouterr().err
