import dataclasses
import json
import re
import subprocess
import sys

import pandas as pd
import pytest
from specifications import COLOMBIA, PRICING, flags

import jaxmarkup as jm
from jaxmarkup.cli.app import run
from jaxmarkup.models.catalogue import ESTIMATORS
from jaxmarkup.results import doubts
from jaxmarkup.results.contract.verdict import Verdict


def fit_arguments(file, *more, **options):
    return [
        "fit",
        "acf",
        str(file),
        "--id",
        "id",
        "--time",
        "year",
        *flags(COLOMBIA | options),
        *more,
    ]


def test_json_is_alone_on_standard_output_and_files_are_written(data, tmp_path, capsys):
    assert (
        run(
            fit_arguments(
                data / "colombia.csv", "--bootstrap", "99", "--json", "--out", str(tmp_path)
            )
        )
        == 0
    )
    document = json.loads(capsys.readouterr().out)
    (group,) = document["groups"]
    assert (document["model"], group["group"], group["status"], group["n_obs"]) == (
        "acf",
        None,
        "converged",
        5244,
    )
    labor = group["estimates"]["elasticity[log_labor]"]
    assert (labor["estimate"], labor["std_error"]) == pytest.approx((0.073862, 0.03248), abs=1e-5)
    assert labor["ci_low"] < labor["estimate"] < labor["ci_high"]
    assert (group["overidentification"], group["bootstrap"]["draws"]) == (None, 99)
    assert pd.read_csv(tmp_path / "observations.csv").markup.median() == pytest.approx(
        1.24592, abs=1e-4
    )
    assert pd.read_csv(tmp_path / "estimates.csv").term.tolist() == list(group["estimates"])


def test_a_messy_stata_file_by_sector(data, capsys):
    options = {
        "output": "log(routput)",
        "free": ["log(worker)", "log(rmata)"],
        "state": "log(rcapn)",
        "proxy": "log(rmata)",
        "share": "mata / output",
    }
    assert (
        run(
            [
                "fit",
                "acf",
                str(data / "ghana.dta"),
                "--id=firm",
                "--time=year",
                "--by=secname",
                "--details",
                *flags(options),
            ]
        )
        == 0
    )
    out, err = capsys.readouterr()
    assert len(re.findall("^secname ", out, re.MULTILINE)) == 11
    assert "secname SSRII: too small" in out
    assert "log of zero or a negative value in log(rmata)" in err


@pytest.mark.parametrize(
    ("change", "more", "code", "message"),
    [
        (lambda frame: pd.concat([frame, frame[:1]]), [], 2, "Duplicate firm-periods"),
        (
            lambda frame: frame.rename(columns={"log_labor": "log_labour"}),
            [],
            2,
            "Did you mean 'log_labour'",
        ),
        (lambda frame: frame.assign(log_labor="many"), [], 2, "must be numeric"),
        (lambda frame: frame.assign(year=frame.year**2), [], 2, "two consecutive periods"),
        (lambda frame: frame.assign(log_capital=frame.log_labor), [], 2, "Collinear inputs"),
        (lambda frame: frame, ["--bootstrap", "many"], 2, "--bootstrap"),
        (lambda frame: frame, ["--bootstrap", "1"], 2, "number of draws"),
        (lambda frame: frame, ["--level", "95"], 2, "between 0 and 1"),
        (lambda frame: frame, ["--out", __file__], 2, "as the output folder"),
        (lambda frame: frame[:30], ["--by", "id", "--json"], 1, "No group could be estimated"),
    ],
)
def test_failures_have_a_message_and_an_exit_code(
    colombia, tmp_path, capsys, change, more, code, message
):
    change(colombia).to_csv(tmp_path / "panel.csv", index=False)
    assert run(fit_arguments(tmp_path / "panel.csv", *more)) == code
    assert message in capsys.readouterr().err


def test_a_fit_whose_groups_all_failed_exits_with_one(data, monkeypatch):
    monkeypatch.setattr(doubts, "worst", lambda _: Verdict("failed", "It failed.", "Fit again."))
    assert run(fit_arguments(data / "colombia.csv")) == 1


@pytest.mark.slow
def test_prices_of_an_implausible_group_are_split_only_if_asked(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(doubts, "worst", lambda _: Verdict("implausible", "It is odd.", "Pool."))
    jm.PricingEconomy(n_firms=120, n_periods=30).frame(0).to_parquet(file := tmp_path / "p.parquet")
    command = ["fit", "pricing", str(file), "--id=firm", "--time=year", *flags(PRICING)]
    command += ["--n-starts=4", "--more-instruments", "--decompose"]
    assert run([*command, f"--out={tmp_path / 'fit'}"]) == 1
    assert (tmp_path / "fit" / "result.jaxmarkup").exists()
    advice = re.findall(r"--verdicts \w+", capsys.readouterr().err)
    assert run([*command, *" ".join(advice).split(), "--json"]) == 0
    growth, *_ = json.loads(capsys.readouterr().out)["aggregate_price"]
    assert (growth["not_sound_share"], growth["left_out_share"]) == (1, 0)


def test_an_unidentified_model_gives_no_traceback(data):
    arguments = fit_arguments(data / "colombia.csv", first_stage_degree=1)
    result = subprocess.run(
        [sys.executable, "-m", "jaxmarkup", *arguments], capture_output=True, text=True
    )
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith("Error: The model is not identified")


def test_a_refused_command_does_not_wait_for_work_in_the_background():
    script = """import concurrent.futures, threading
concurrent.futures.ThreadPoolExecutor().submit(threading.Event().wait)
from jaxmarkup.cli.app import main
main()"""
    command = [sys.executable, "-c", script, "run", "absent.toml"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 2
    assert "absent.toml" in result.stderr


@pytest.mark.parametrize("name", ESTIMATORS)
def test_help_has_every_flag_with_the_roles_first_and_the_rare_ones_last(name, capsys, help_width):
    help_width(1000)
    assert run(["fit", name, "--help"]) == 0
    shown = capsys.readouterr().out
    panels = dict(re.findall(r"╭─ ([\w ]+) ─(.*?)╯", shown, re.DOTALL))
    assert list(panels)[:2] == ["Columns", "Data"]
    assert list(panels).index("Reading the file") > list(panels).index("Output")
    for field in dataclasses.fields(ESTIMATORS[name]):
        where = panels["Columns"] if field.metadata.get("column") else shown
        words = re.escape(field.metadata["help"].replace("`", "")[:20])
        assert re.search(rf"--{field.name.replace('_', '-')} .*{words}", where), field.name


def test_help_does_not_import_jax():
    script = """import sys
from jaxmarkup.cli.app import run
run(['--help'])
sys.exit('jax' in sys.modules)"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
