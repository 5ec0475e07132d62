"""A row that a step drops enters nothing: the sample is that of a file without it."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from specifications import VALUE_ADDED, fitted, quietly

import jaxmarkup as jm
from benchmarks.specimens import SPECIMENS
from jaxmarkup.cli.app import run
from jaxmarkup.cli.common import Preparing, Source
from jaxmarkup.data.panels.sample import Needs
from jaxmarkup.data.panels.selection import select
from jaxmarkup.data.panels.steps import Step
from jaxmarkup.models.fitting.runner import grouped

KEYS = {"id": "firm", "time": "year"}
FRAME = jm.ACFEconomy(n_firms=200, n_periods=6).frame(0)


def assert_same_samples(panels, needs, by=None, **design):
    one, other = (
        select(wider, needs, name, None, **design)
        for wider, name, _ in (grouped(panel, by, None) for panel in panels)
    )
    assert [group.stream for group in one.groups] == [group.stream for group in other.groups]
    for first, second in zip(one.groups, other.groups, strict=True):
        leaves = (jax.tree.leaves((group.sample, group.reported)) for group in (first, second))
        for found, expected in zip(*leaves, strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)
    return one, other


def spoilt(frame, columns):
    bad = np.random.default_rng(0).random(len(frame)) < 0.1
    return frame.assign(bad=bad * 1, **{name: frame[name].mask(bad, -50) for name in columns})


@pytest.mark.parametrize("name", SPECIMENS)
def test_every_model_gets_the_sample_of_a_filtered_file(name):
    model = SPECIMENS[name][1]
    needs, keys = model._needs(), KEYS | {"product": model._product}
    frame = SPECIMENS[name][0].frame(0).query("firm < 60")
    frame = spoilt(frame, set(frame.select_dtypes(float)) - set(keys.values()))
    panels = jm.prepare(frame, **keys, where="bad == 0"), jm.Panel(frame.query("bad == 0"), **keys)
    assert_same_samples(panels, needs)


@pytest.mark.parametrize(
    "formula",
    [
        "lag(x, 2)",
        "lead(x)",
        "diff(x)",
        "x / sum(x, year)",
        "median(x, digits(code, 1))",
        "bin(x, 3)",
        "capital_stock(x, x, 0.1)",
        "price_index(x)",
        "market_shares(x, code)",
        'export_history(exports, "switcher")',
        "text",
    ],
)
@pytest.mark.parametrize("derived", [False, True])
def test_no_formula_and_no_check_sees_a_dropped_row(formula, derived):
    x = np.random.default_rng(2).uniform(1, 2, len(FRAME))
    frame = FRAME[["firm", "year"]].assign(x=x, exports=(x > 1.2) * 1, code=100 + FRAME.firm % 2)
    frame = spoilt(frame.assign(weight=1, text=x.astype(str)), ["x", "exports", "code", "weight"])
    frame["text"] = frame.text.mask(frame.bad == 1, "see the note")
    steps, text = ({"derive": {"z": formula}}, "z") if derived else ({}, formula)
    panels = (
        jm.prepare(frame, **KEYS, where="bad == 0", **steps),
        jm.prepare(frame.query("bad == 0"), **KEYS, **steps),
    )
    needs = Needs(complete=(text,), current=("exports",), indicators=("exports",))
    one, other = assert_same_samples(panels, needs, "code", weights="weight", window=(4, 1))
    assert one.warnings == other.warnings
    assert (one.exclusions.group == -50).sum() == frame.bad.sum()


def test_a_fit_and_all_that_follows_it_equal_those_of_a_filtered_file(tmp_path):
    frame = spoilt(FRAME, ["log_output", "log_labor"])
    model = jm.ACF(**VALUE_ADDED, share="0.5 + 0 * year")
    fit = quietly(model.fit, jm.prepare(frame, **KEYS, where="bad == 0"))
    fit.save(tmp_path / "fit")

    def tables(result):
        return (
            result.tidy(),
            result.bootstrap(3).draws(),
            jm.aggregate_markups(result, "exp(log_output)"),
            jm.decompose_markups(result, "exp(log_output)"),
            jm.SecondStep(result).regress("productivity", "lag(log_labor)"),
        )

    expected = quietly(tables, fitted(model, frame.query("bad == 0")))
    for result in (fit, jm.load(tmp_path / "fit")):
        for found, table in zip(quietly(tables, result), expected, strict=True):
            pd.testing.assert_frame_equal(found, table)


def test_the_steps_that_an_earlier_release_saved_give_the_sample_that_they_gave_then():
    frame = pd.DataFrame({"firm": 1, "year": [1, 2, 3, 4, 4], "x": [1.0, 2, 3, 4, 5]})
    saved = [
        {"reason": "fails where x != 2", "rows": [1], "lends": True, "locates": True},
        {"reason": "a duplicate", "rows": [4], "lends": False, "locates": False},
        {"reason": "trimmed", "rows": [3], "lends": False, "locates": True},
    ]
    keys = KEYS | {"product": None, "frequency": None, "every": 1}
    panel = jm.Panel._with_duplicates(frame.assign(e=np.nan), **keys)
    panel = panel._after(Step(**step | {"rows": np.array(step["rows"])}) for step in saved)
    panel._saved = True
    needs = Needs(complete=("x - mean(x)",), optional=("e",))
    (group,) = select(panel, needs, None, None).groups
    assert group.sample.values["x - mean(x)"].tolist() == [-1.5, -0.5, 0.5]
    assert group.sample.usable.tolist() == [False, False, True]
    assert not group.sample.last_of_firm.any()


def raw_file():
    random = np.random.default_rng(3)
    frame = pd.DataFrame(itertools.product(range(90), range(2001, 2007)), columns=[*KEYS.values()])
    home = random.choice([1110, 1120, 2210, 3310], 90, p=[0.4, 0.2, 0.32, 0.08])[frame.firm]
    frame = frame.assign(
        x=random.lognormal(size=540),
        y=random.lognormal(size=540),
        bad=(random.random(540) < 0.1) * 1,
        ctry=np.where((frame.firm % 2 == 0) ^ (random.random(540) < 0.05), "ES", "PT"),
        code=np.where(random.random(540) < 0.1, 2210, home),
    )
    return frame.sample(frac=0.95, random_state=0)


STEPS = {
    "merge": {"merge": ("prices.csv",)},
    "derive": {"derive": ("y = y / mean(y, year)", "g = diff(x)")},
    "where": {"where": ("bad == 0", "year != 2003")},
    "relative": {"where": ("count(x, firm) > 3", "missing(lag(y)) or lag(y) < 4")},
    "duplicates": {"duplicates": "largest:x"},
    "trim": {"trim": ("x / y",), "tails": 4, "tails_by": ("year",)},
    "winsorize": {"winsorize": ("x",), "tails": 4},
    "switchers": {"switchers": "first"},
    "gather": {"min_firms": 12},
    "set aside": {"min_firms": 12, "small_groups": "drop"},
}
GROUPS = [
    ("ctry", "code"),
    ("code",),
    ("digits(code, 2)",),
    ("ctry", "bin(y, 3) > 1"),
    ("ctry^code",),
]
COMBINATIONS = [
    *((name,) for name in STEPS),
    *itertools.combinations(STEPS, 2),
    *itertools.combinations(STEPS, len(STEPS) - 1),
]


def assert_two_steps_equal_one(names, by, ending):
    frame, options = raw_file(), {}
    for name in names:
        for key, value in STEPS[name].items():
            options[key] = options.get(key, ()) + value if key == "where" else value
    if "duplicates" in names:
        frame = pd.concat([frame, frame[:60].assign(x=frame.y[:60])])
    frame.to_csv("raw.csv", index=False)
    prices = pd.DataFrame({"year": range(2001, 2007), "p": np.linspace(1, 2, 6)})
    prices.to_csv("prices.csv", index=False)
    flags = [
        f"--{key.replace('_', '-')}={value}"
        for key, values in (options | KEYS | {"by": by}).items()
        for value in (values if isinstance(values, tuple) else [values])
    ]
    assert run(["prepare", "raw.csv", *flags, f"--out=clean.{ending}"]) == 0
    more = [text for name, text in {"merge": "p", "derive": "g"}.items() if name in names]
    needs = Needs(complete=("x", "y - mean(y, year)"), current=("diff(x, 2)", *more))
    panels = [
        Source(file=(file,), **KEYS, by=by).read(Preparing(**steps), needs.expressions)
        for file, steps in [("raw.csv", options), (f"clean.{ending}", {})]
    ]
    assert_same_samples(panels, needs, by)
    return panels[0]


@pytest.mark.parametrize("names", COMBINATIONS, ids="+".join)
def test_prepare_and_then_a_fit_equal_one_run(names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_two_steps_equal_one(names, GROUPS[COMBINATIONS.index(names) % len(GROUPS)], "csv")


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx", "dta"])
@pytest.mark.parametrize("by", GROUPS, ids=" by ".join)
def test_changed_groups_survive_every_format(by, ending, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel = assert_two_steps_equal_one(["switchers", "gather"], by, ending)
    respelt = tuple(part.replace(" ", "") for part in reversed(by))
    again = Source(file=(f"clean.{ending}",), **KEYS, by=respelt).read(Preparing(), ["x"])
    assert again._labelled(again._category(respelt))[1] == panel._labelled(panel._category(by))[1]
