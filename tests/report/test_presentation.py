import base64
import dataclasses
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from specifications import quietly

import jaxmarkup as jm
from benchmarks.trade_monte_carlo import HALL
from jaxmarkup.cli.app import run

ODD = "_<script>$x^$ | 5% & [red]\x1b \\end{tabular}"
COLUMN = "<b>k_$1$</b>"
ROLES = {
    "output": "log_output",
    "free": ["log_labor", "log_materials"],
    "state": COLUMN,
    "share": "materials_share",
    "markup_input": "log_materials",
}


@pytest.fixture(scope="module")
def frame():
    frame = jm.MarketEconomy().frame(0).rename(columns={"log_capital": COLUMN})
    return frame.assign(
        sector=np.select([frame.firm == 1, frame.firm % 2 == 0], ["../tiny", ODD], "food")
    )


@pytest.fixture(scope="module")
def boot(frame):
    fit = quietly(jm.OLS(**ROLES).fit, jm.Panel(frame, id="firm", time="year"), by="sector")
    return quietly(fit.bootstrap, 50)


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_every_format_shows_the_same_numbers_and_the_doubts(boot):
    table = jm.table(
        {"analytic": boot.fit, "resampled": boot}, terms=["elasticity"], digits=4, stars=True
    )
    name = "food", "elasticity[log_labor]"
    numbers = [f"{values[name]:.4f}" for values in (boot.coef(), boot.fit.se(), boot.se())]
    for text in (table.text(), table.markdown(), table.latex(), table.html()):
        assert all(number in text for number in numbers)
        assert "too small" in text
        assert "median" not in text
        assert "\x1b" not in text
    assert rf"{numbers[0]}\rlap{{$^{{***}}$}}" in table.latex()
    low, high = boot.confint(0.9).loc[name]
    assert f"[{low:.3f}, {high:.3f}]" in jm.table(boot, intervals=0.9).text()
    with pytest.raises(jm.InputError, match="no estimate 'elasticty'"):
        jm.table(boot, terms=["elasticty"])


def test_users_text_stays_text_in_tables(boot):
    table = jm.table(boot)
    latex = table.latex()
    assert latex.count("\\end{tabular}") == 1
    assert not re.search(r"(?<!\\)[%_<]", latex)
    assert {len(re.findall(r"(?<!\\)&", line)) for line in latex.splitlines() if " & " in line} == {
        3
    }
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in table.markdown().splitlines()} == {0, 5}
    labelled = jm.table(boot, labels={COLUMN: COLUMN})
    for source in (labelled.html(), boot._repr_html_(), boot.fit._repr_html_()):
        page = Page(source)
        assert not page.tags & {"script", "b"}
        assert COLUMN in page.text


def test_plots_show_the_results(boot, frame):
    axes = jm.plot_estimates(boot, ["median_markup"]).axes[0]
    table = boot.tidy().query("term == 'median_markup'")
    np.testing.assert_allclose(axes.lines[0].get_xdata(), table["estimate"])
    np.testing.assert_allclose(
        [segment[:, 0] for segment in axes.collections[0].get_segments()],
        table[["ci_low", "ci_high"]],
    )
    assert axes.get_yticklabels()[0].get_text() == "../tiny (too small)"
    medians = boot.fit.observations().groupby("year")["markup"].median()
    np.testing.assert_allclose(jm.plot_trend(boot).axes[0].lines[0].get_ydata(), medians)
    axes = jm.plot_trend(boot, "exp(log_revenue)").axes[0]
    means = jm.aggregate_markups(boot, "exp(log_revenue)").query("statistic == 'sales_weighted'")
    np.testing.assert_allclose(axes.lines[0].get_ydata(), means["estimate"])
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == means["ci_high"].max()
    axes = jm.plot_draws(boot["food"], ["median_markup"]).axes[0]
    assert axes.lines[0].get_xdata()[0] == boot["food"].coef()["median_markup"]
    assert axes.patches[0].get_data().values.sum() == pytest.approx(1)


def test_no_groups_markup_is_out_of_view():
    frame = (
        jm.ExportEconomy().frame(0).assign(rare=lambda rows: rows.exporter * (rows.firm % 3 == 0))
    )
    model = dataclasses.replace(HALL, control="difference", interactions="rare")
    fit = model.fit(jm.Panel(frame, id="firm", time="year"))
    assert jm.plot_markups(fit).axes[0].patches[0].get_data().values.sum() == pytest.approx(1)


def test_a_toml_file_runs_from_its_own_folder_and_writes_a_report(boot, frame, tmp_path, capsys):
    frame.to_csv(tmp_path / "plants.csv", sep=";", decimal=",", encoding="utf-16")
    roles = "\n".join(f"{name} = {json.dumps(value)}" for name, value in ROLES.items())
    (file := tmp_path / "run.toml").write_text(
        'model = "ols"\nfile = "plants.csv"\nid = "firm"\ntime = "year"\n'
        'by = "sector"\nmissing = [-1000]\n'
        f'out = "results"\nformat = "dta"\nbootstrap = 50\ntime_effects = false\n[roles]\n{roles}'
    )
    assert run(["run", str(file)]) == 0
    assert "\x1b" not in "".join(capsys.readouterr())
    out = tmp_path / "results"
    assert {path.name for path in tmp_path.iterdir()} == {"plants.csv", "run.toml", "results"}
    rows = frame.merge(pd.read_stata(out / "observations.dta"), on=["firm", "year"])
    np.testing.assert_allclose(rows["markup"], boot.fit.observations()["markup"])

    page = Page((out / "report.html").read_text("utf-8"))
    assert not page.tags & {"script", "b", "link"}
    parts = (
        "Warnings",
        "Not estimated",
        "Sample",
        "Estimates",
        "Plots",
        "To repeat",
        "--bootstrap=50",
        "seed0",
        "jaxmarkup 0.",
    )
    assert (places := [page.text.index(part) for part in parts]) == sorted(places)
    assert len(page.links) == 4
    for link in page.links:
        picture = ElementTree.fromstring(
            base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"))
        )
        assert not [node for node in picture.iter() if node.tag.endswith("script")]
    assert "_<script>$x^$" in "".join(picture.itertext())

    assert run(["table", str(out), "--format=latex"]) == 0
    assert capsys.readouterr().out.strip().replace(" of plants.csv", "") == jm.table(boot).latex()
    assert run(["report", str(out), f"--out={tmp_path / 'again.html'}"]) == 0
    assert Page((tmp_path / "again.html").read_text("utf-8")).links == page.links


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("model = ", "not valid TOML"),
        ('model = "ols"', "lacks file"),
        ('command = "run"', "must be one of"),
        ('id = "a"\n[data]\nid = "b"', "id twice"),
        ('command = "describe"\nfile = "a.csv"\nshete = 9', "--shete"),
    ],
)
def test_a_bad_toml_file(tmp_path, capsys, content, message):
    (tmp_path / "run.toml").write_text(content)
    assert run(["run", str(tmp_path / "run.toml")]) == 2
    assert message in capsys.readouterr().err
