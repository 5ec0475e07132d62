"""--out never costs a file that is not its own, and never mixes two runs."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import jaxmarkup as jm
from jaxmarkup.cli.app import run

ROLES = "--id firm --time year --output log_output --free log_labor --state log_capital"


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxmarkup.report.page._drawn", lambda _: ({}, {}))  # plots are slow
    jm.write_table(jm.ACFEconomy(n_firms=200, n_periods=6).frame(0), "panel.csv")
    return lambda more, file="panel.csv": run(f"fit ols {file} {ROLES} {more}".split())


def content(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


def analyse(command, more):
    flag = "--outcome log_output --covariates" if command == "regress" else "--of log_output --size"
    return run(f"{command} r {flag} exp(log_labor) {more}".split())


def test_a_command_replaces_only_the_files_of_its_own_kind(fit, capsys):
    jm.write_table(pd.read_csv("panel.csv").eval("industry = firm % 2"), "panel.csv")
    assert fit("--by industry --out r") == 0
    for command in ("aggregate", "decompose", "regress"):
        before = content("r")
        del before[".jaxmarkup-files"]
        assert analyse(command, "--out r") == 0
        assert content("r").items() > before.items()
        assert Path(f"r/{command}-report.html").exists()
    assert "overall.csv is from aggregate, so this run's is decompose-overall.csv" in (
        capsys.readouterr().err
    )
    before = content("r")
    assert analyse("decompose", "--out r --format parquet") == 0
    assert set(before) - set(content("r")) == {"decomposition.csv", "decompose-overall.csv"}
    assert fit("--out r") == 0
    assert content("r")["aggregates.csv"] == before["aggregates.csv"]
    assert "The files of aggregate are older than the new result" in capsys.readouterr().err
    study = "monte-carlo ols acf --output log_output --free log_labor --state log_capital --out r"
    assert run(study.split()) == 2
    assert "holds the saved result of fit" in capsys.readouterr().err


@pytest.mark.parametrize("listed", [True, False])
def test_a_folder_of_the_first_release_or_a_copy_without_its_list_keeps_its_fit(fit, listed):
    assert fit("--out r") == 0
    Path("r/.jaxmarkup-files").unlink()
    before = content("r")
    if listed:
        Path("r/.jaxmarkup-files").write_text("\n".join(set(before) - {".jaxmarkup-inputs"}))
    assert analyse("aggregate", "--out r") == (0 if listed else 2)
    assert content("r").items() >= before.items()
    assert fit("--out r") == 0


def test_checked_files_and_others_never_share_a_folder(fit, capsys):
    assert fit("--out r") == analyse("aggregate", "--out open") == 0
    assert analyse("aggregate", "--out safe --disclosure") == 0
    before = [content(name) for name in ("r", "open", "safe")]
    capsys.readouterr()
    assert fit("--out r --disclosure") == analyse("aggregate", "--out r --disclosure") == 2
    assert analyse("decompose", "--out open --disclosure") == 2
    assert capsys.readouterr().err.count("has not been checked") == 3
    assert fit("--out safe") == analyse("decompose", "--out safe") == 2
    assert run(["report", "r", "--out", "safe/report.html"]) == 2
    assert run(["table", "r", "--out", "safe/table.tex"]) == 2
    assert capsys.readouterr().err.count("--disclosure has checked") == 4
    assert [content(name) for name in ("r", "open", "safe")] == before
    assert analyse("decompose", "--out safe --disclosure") == 0
    assert {"disclosure.csv", "decompose-disclosure.csv"} < set(content("safe"))


def test_a_table_too_long_for_a_sheet_costs_no_result(fit, monkeypatch, capsys):
    monkeypatch.setattr("jaxmarkup.data.files.writing._EXCEL_ROWS", 1000)
    assert fit("--out r --format xlsx") == 0
    assert len(pd.read_csv("r/observations.csv")) == 1200 and Path("r/estimates.xlsx").exists()
    assert "written as CSV" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_no_command_loses_a_file_to_a_limit_on_size(fit):
    commands = [
        f"fit ols panel.csv {ROLES} --out r",
        "prepare panel.csv --id firm --time year --out r/panel.parquet",
        "simulate acf --out r/simulated.csv",
        "report r --out r/other.html",
    ]
    assert [run(command.split()) for command in commands] == [0] * 4
    before = content("r")
    script = f"""
import resource
from jaxmarkup.cli.app import run
resource.setrlimit(resource.RLIMIT_FSIZE, (10240, 10240))
print([run(command.split()) for command in {commands}])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.endswith("[2, 2, 2, 2]\n") and "Traceback" not in done.stderr
    assert done.stderr.count("File too large") == 4 and content("r") == before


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
    assert [file.name for file in Path().glob("*.parquet")] == ["notes.parquet"]
    assert fit("--out .", "observations.csv") == 2

    def locked(method):
        def refuse(path, *others, **options):
            if "groups.csv" in [file.name for file in (path, *others)]:
                raise PermissionError(13, "Permission denied")
            return method(path, *others, **options)

        return refuse

    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, locked(getattr(Path, name)))
    assert fit("--out . --share 0.5*exp(log_labor-log_labor)") == 0
    assert Path("new-groups.csv").exists() and "markup" in Path("observations.csv").read_text()
    out, err = capsys.readouterr()
    assert "groups.csv is in use" in err
    assert "elasticity of Labour over" in jm.table(jm.load("result.jaxmarkup")).markdown()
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
