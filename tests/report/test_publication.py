"""Tables and figures that go into a paper as they are."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from specifications import quietly

import jaxmarkup as jm
from jaxmarkup.cli.app import run

ECONOMY = jm.SurveyEconomy(n_industries=9, fewest_firms=40, most_firms=60)
NAMES = {"employees": "L", "materials_cost": "RI", "capital_stock": "K"}
MODEL = jm.OLS(
    output="log_output",
    free=["log(L)", "log(RI / 1000)"],
    state="log(K)",
    share="RI / sales",
    markup_input="log(RI / 1000)",
)
ACCOUNTS = "--sales sales --wage-bill wage_bill --materials-cost RI --capital-stock K"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    frame = ECONOMY.frame(0).rename(columns=NAMES).filter(regex="^(?!true_)")
    labels = {"RI": "Raw materials (1991 prices)", "industry": "Sector"}
    frame.to_stata(folder / "plants.dta", write_index=False, variable_labels=labels)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for line in (
            f"markups plants.dta --id firm --time year --by industry {ACCOUNTS} --out markups",
            "aggregate markups --size sales --out means",
            "decompose markups --of markup --size sales --horizon 4 --out parts",
        ):
            assert run(line.split()) == 0
    return folder


@pytest.fixture(scope="module")
def panel(folder):
    return jm.read_panel(folder / "plants.dta", id="firm", time="year")


@pytest.fixture(scope="module")
def fit(panel):
    return quietly(MODEL.fit, panel)


@pytest.fixture(scope="module")
def study():
    model = jm.OLS(output="log_output", free="log_labor", state="log_capital")
    grid = {"measurement_error": [0.0, 0.2]}
    return quietly(jm.monte_carlo, jm.ACFEconomy(n_firms=50), {"OLS": model}, 4, grid=grid)


def cells(table):
    rows = [line[2:-2].split(" | ") for line in table.markdown().splitlines() if line[:2] == "| "]
    return {row[0]: row[1:] for row in rows if row[0]}


def test_rows_are_named_by_the_user_then_by_the_file_then_by_the_role(fit):
    rows = cells(jm.table(fit))
    for name, term in {
        "Labour": "elasticity[log(L)]",
        "Raw materials": "elasticity[log(RI / 1000)]",
        "Capital": "elasticity[log(K)]",
        "Median markup": "median_markup",
    }.items():
        assert rows[name] == [f"{fit.coef()[term]:.3f}"]
    assert not [name for name in rows if re.search(r"[_(\[]|arning", name)]
    assert cells(jm.table(fit, labels={"RI": "Inputs"}))["Inputs"] == rows["Raw materials"]
    notes = jm.table(fit).markdown().splitlines()[-1]
    assert "in parentheses, clustered by firm" in notes and "rows of plants.dta" in notes
    with pytest.raises(jm.InputError, match="no estimate 'RJ'"):
        jm.table(fit, labels={"RJ": "Inputs"})


def test_many_groups_become_rows(panel):
    fit = quietly(MODEL.fit, panel, by="industry")
    rows = cells(jm.table(fit))
    at = rows["Sector"].index("Raw materials")
    assert rows["9"][at] == f"{fit[9].coef()['elasticity[log(RI / 1000)]']:.3f}"
    assert ".." not in repr(fit)


def test_every_kind_of_result_has_a_panel_with_its_numbers(folder, fit, study):
    markups, parts = (
        jm.load(folder / name)
        for name in ("markups/result.jaxmarkup", "parts/decomposition.jaxmarkup")
    )
    rows = cells(jm.table([fit, markups, parts]))
    assert {"A. Estimates", "B. Markups", "C. Decomposition"} <= set(rows)
    assert rows["Sales over total cost"] == [f"{markups.headline()['over_cost']['estimate']:.3f}"]
    entry = parts.query("group == 'all' and part == 'entry'")["estimate"].item()
    assert float(rows["Entry"][0]) == pytest.approx(entry, abs=5e-4)
    biases = study.tidy().query("term == 'elasticity[log_labor]'")["bias"]
    assert cells(jm.table(study))["Labour"] == [f"{bias:.3f}" for bias in biases]
    means = jm.aggregate(fit, size="sales")
    first = means.query("period == 1 and statistic == 'mean'")["estimate"].item()
    assert cells(jm.table(means))["1"][0] == f"{first:.3f}"
    with pytest.raises(jm.InputError, match="not this DataFrame"):
        jm.table(fit.tidy())


def test_regressions_stand_side_by_side(fit):
    pytest.importorskip("pyfixest")
    steps = jm.SecondStep(fit), jm.SecondStep(fit, fixed_effects="industry^year")
    tables = [step.regress("log_markup", "log(L)") for step in steps]
    rows = cells(jm.table(tables, labels={"L": "Workers", "industry": "Sector"}))
    assert rows["Log workers"] == [
        f"{table.set_index('term').estimate['log(L)']:.3f}" for table in tables
    ]
    assert rows["Fixed effects"] == ["none", "Sector by year"]


def test_a_regression_leaves_other_libraries_silent(folder):
    pytest.importorskip("pyfixest")
    code = """import logging, jaxmarkup as jm
fit = jm.load("markups/result.jaxmarkup")
jm.SecondStep(fit, fixed_effects="year").regress("log_markup", "log(sales)")
assert not logging.root.handlers and logging.root.level > logging.INFO"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=folder)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs LaTeX, with booktabs.")
def test_the_latex_compiles_within_the_margins(folder, panel, fit, study, tmp_path):
    results = fit, quietly(MODEL.fit, panel, by="industry"), study
    tables = [jm.table(result, stars=True) for result in results]
    tables.append(jm.table([fit, jm.load(folder / "markups/result.jaxmarkup")], intervals=0.9))
    body = "".join(rf"\begin{{table}}{table.latex()}\end{{table}}" for table in tables)
    opening = r"\documentclass{article}\usepackage{booktabs}\setlength\textwidth{6.5in}"
    (tmp_path / "paper.tex").write_text(rf"{opening}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Overfull" not in log


@pytest.mark.parametrize(
    ("result", "flags", "inches"),
    [
        ("markups", "", 3.4),
        ("markups", "--kind trend", 3.4),
        ("markups", "--sales sales --width 5", 5),
        ("parts", "", 3.4),
        ("means", "--term harmonic", 3.4),
        ("means", "", 6.8),
    ],
)
def test_a_figure_fits_a_journals_page(folder, result, flags, inches, tmp_path):
    assert run(["plot", f"{folder / result}", *flags.split(), f"--out={tmp_path}/a.png"]) == 0
    height, width, _ = imread(tmp_path / "a.png").shape
    assert width == round(300 * inches) and height < 300 * 9


def test_one_period_is_plotted_without_draws_and_keeps_its_groups(fit):
    parts = jm.decompose(fit, "markup", size="sales", horizon=4)
    (axes,) = jm.plot_aggregates(parts).axes
    assert list(axes.lines[0].get_xdata()) == list(parts["estimate"])
    by_size = jm.decompose(fit, "markup", size="sales", horizon=4, by="industry > 4")
    assert len(jm.plot_aggregates(by_size).legends[0].get_texts()) == 3


def test_the_extension_gives_the_format(folder, tmp_path, capsys):
    for name, start in {"a.pdf": b"%PDF", "a.svg": b"<?xml"}.items():
        assert run(["plot", f"{folder}/parts", f"--out={tmp_path / name}"]) == 0
        assert (tmp_path / name).read_bytes().startswith(start)
    assert run(["plot", f"{folder}/parts", f"--out={tmp_path}/a.doc"]) == 2
    assert ".pdf" in capsys.readouterr().err


def test_a_trend_can_be_read_in_grey(folder):
    markups = jm.load(folder / "markups/result.jaxmarkup")
    figure = jm.plot_trend(markups)
    bands = [band.get_facecolor()[0] for band in figure.axes[0].collections]
    greys = [1 - color[3] * (1 - sum(to_rgb(color[:3])) / 3) for color in bands]
    assert len(figure.legends[0].get_texts()) == 3 and abs(greys[0] - greys[1]) > 0.08
    lines = jm.plot_trend(markups, "sales").axes[0].lines
    assert len({(line.get_linestyle(), line.get_marker()) for line in lines[:2]}) == 2


def test_an_aggregate_names_its_variable_and_can_print_the_groups(folder, capsys):
    arguments = ["aggregate", f"{folder}/markups", "--size=sales"]
    printed = []
    for flags in [], ["--groups"]:
        assert run([*arguments, *flags]) == 0
        printed.append(capsys.readouterr().out)
    assert [text.count("weighted_mean") for text in printed] == [1, 10]
    assert "The variable is markup." in printed[0]


def test_a_study_prints_one_table(study):
    assert repr(study).count("Coverage") == 1 and len(re.findall("^-+$", repr(study), re.M)) == 3


def test_describe_shows_the_files_labels(panel):
    assert "RI: Raw materials (1991 prices)" in repr(jm.describe(panel))


@pytest.mark.slow
def test_the_worked_example_quotes_the_real_survey(data, tmp_path, monkeypatch):
    pytest.importorskip("pyfixest")
    from test_manual import BLOCK, ROOT, run_commands

    monkeypatch.chdir(tmp_path)
    shutil.copy(data / "ghana.dta", tmp_path)
    for *_, code in BLOCK.findall((ROOT / "docs/start/worked-example.md").read_text("utf-8"))[1:]:
        run_commands(code, only_parse=False)
    headline = jm.load("markups/result.jaxmarkup").headline()
    growth = headline["growth"]
    assert (round(growth["low"], 1), round(growth["high"], 1)) == (-2.9, 4.1)
    premium = pd.read_csv("exporters/regression.csv").iloc[0]
    assert [round(premium[name], 2) for name in ("estimate", "ci_low", "ci_high")] == [
        0.08,
        0.01,
        0.16,
    ]
    parts = pd.read_csv("parts/overall.csv").set_index("part")
    assert list(parts["estimate"][["total", "reallocation"]].round(2)) == [0.1, 0.02]
    assert (parts["ci_low"] < 0).all() and "Exporter & 0.080" in Path("table.tex").read_text()
