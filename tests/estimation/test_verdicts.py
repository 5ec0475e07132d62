"""Verdicts in the survey economy, and how many groups are shown and aggregated."""

import dataclasses

import numpy as np
import pytest
from specifications import fitted, flags, quietly

import jaxmarkup as jm
from benchmarks.survey_monte_carlo import ACF, PRICED, ROLES, outcomes
from jaxmarkup.cli.app import run
from jaxmarkup.results.digest import merged, named

ECONOMY = jm.SurveyEconomy(n_industries=30, fewest_firms=700, most_firms=900)


@pytest.fixture(scope="module")
def frame():
    """Few enough industries to run unoptimised, which compiles in a third of the time."""
    return ECONOMY.frame(0).query("industry <= 12")


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(PRICED, frame, by="industry")


@pytest.mark.slow
def test_sound_intervals_cover_and_hidden_prices_are_never_sound():
    sound = quietly(outcomes, ECONOMY, PRICED, range(3)).query("verdict == 'sound'")
    assert len(sound) > 60
    assert sound.covered.mean() > 0.9
    hidden = quietly(outcomes, ECONOMY, ACF, [0])
    assert hidden.truth.between(hidden.textbook_low, hidden.textbook_high).mean() < 0.8
    assert hidden.covered.mean() > 0.9
    assert "sound" not in set(hidden.verdict)


@pytest.mark.slow
def test_least_squares_is_sound_only_without_lasting_productivity():
    model, frame = jm.OLS(**ROLES), ECONOMY.frame(0)
    groups = fitted(model, frame, by="industry").groups()
    groups = groups[~groups.verdict_reason.str.contains("implausible|no real industry")]
    assert len(groups) > 20 and groups.verdict_reason.str.contains("lasts").all()
    calm = dataclasses.replace(ECONOMY, productivity_sd=0.0).frame(0)
    fit = fitted(model, calm, by="industry")
    assert (set(fit.groups().verdict), fit.warnings) == ({"sound"}, [])


@pytest.mark.slow
def test_aggregates_say_what_rests_on_doubtful_groups_and_can_leave_them_out(fit, frame):
    rows = frame.join(fit.observations()[["markup", "verdict"]]).query("year == 2 and markup > 0")
    sound = rows[rows.verdict == "sound"]
    assert 0 < len(sound) < len(rows)

    def weighted(**options):
        table = jm.aggregate_markups(fit, "sales", **options)
        return table.query("period == 2 and statistic == 'sales_weighted'").iloc[0]

    assert weighted().not_sound_share == pytest.approx(1 - sound.sales.sum() / rows.sales.sum())
    only = weighted(verdicts="sound")
    assert only.estimate == pytest.approx(np.average(sound.markup, weights=sound.sales))
    assert (only.not_sound_share, only.n_obs) == (0, len(sound))
    assert only.n_left_out == (frame.year == 2).sum() - len(sound)
    assert (jm.decompose_markups(fit, "sales", verdicts=["sound"]).not_sound_share == 0).all()

    step = jm.SecondStep(fit, verdicts="sound").regress("log_markup", "log_capital").iloc[0]
    used = frame.join(fit.observations()[["log_markup", "verdict"]]).query("verdict == 'sound'")
    assert step.estimate == pytest.approx(np.polyfit(used.log_capital, used.log_markup, 1)[0])
    assert step.n_left_out == len(frame) - len(used)
    assert 0 < jm.SecondStep(fit).regress("log_markup", "log_capital").not_sound_share[0] < 1
    with pytest.raises(jm.EstimationError, match="No group remains"):
        weighted(verdicts="failed")
    with pytest.raises(jm.InputError, match="must be one of sound, weak"):
        weighted(verdicts="good")


@pytest.mark.slow
def test_thirty_industries_with_long_names_fit_in_eighty_lines(tmp_path, capsys):
    frame = ECONOMY.frame(0)
    named = frame.assign(industry=frame.industry.map("Manufacture of kind {:.0f} goods".format))
    named.to_parquet(file := tmp_path / "survey.parquet")
    options = flags(ROLES | {"free": list(ROLES["free"]), "proxy": "log_materials"})
    arguments = ["fit", "acf", str(file), "--id=firm", "--time=year", "--by=industry", *options]
    assert run(arguments) == 0
    lines = "".join(capsys.readouterr()).splitlines()
    assert len(lines) <= 80 and max(map(len, lines)) <= 100
    assert sum(line.endswith(("weak", "implausible", "rejected")) for line in lines) == 30
    assert run([*arguments, "--details"]) == 0
    assert capsys.readouterr().out.count("\nVerdict: ") == 30


def test_messages_of_one_kind_become_one():
    found = merged(
        [
            (0, "With only 8 clusters of log(x2), be careful."),
            (1, "Wild (elasticity[log(l)] -2.0). Stop."),
            (2, "With only 1,200 clusters of log(x2), be careful."),
            (2, "Wild (returns_to_scale 3.5). Stop."),
            (3, "With only 8 clusters of log(x3), be careful."),
        ]
    )
    assert found == [
        ([0, 2], "With only 8 to 1,200 clusters of log(x2), be careful."),
        ([1, 2], "Wild. Stop."),
        ([3], "With only 8 clusters of log(x3), be careful."),
    ]
    labels = [f"a rather long label {number}" for number in range(20)]
    assert named([0, 2], "abcde") == "a, c"
    assert named([0, 1, 2, 4], "abcde") == "(all but d)"
    assert named([0, 1, 2, 3, 7, 9, 10], labels) == "in rows 1-4, 8, 10-11"


@pytest.mark.slow
def test_a_few_runaway_draws_spoil_nothing_that_is_printed(fit):
    group = fit.groups().query("verdict == 'sound'").group.iloc[0]
    boot = quietly(fit[group].bootstrap, 199)
    before, name = boot.tidy().set_index("term"), "returns_to_scale"
    boot._draws[0].estimates[:2] = 1e3
    after = boot.tidy(interval="normal").set_index("term")
    assert after.std_error[name] > 50
    assert after.std_error_iqr[name] == pytest.approx(before.std_error_iqr[name], rel=0.1)
    assert after.ci_high[name] == pytest.approx(before.ci_high[name], abs=0.03)
    assert boot.groups().runaway[0] >= 2
    for text in (str(boot), jm.table(boot, digits=4).text()):
        assert f"{after.std_error_iqr[name]:.4f}" in text
        assert f"{after.std_error[name]:.4f}" not in text
    assert "Outlying draws" in boot.warnings[-1]
