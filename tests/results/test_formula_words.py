"""A row's name says all that its formula does."""

import pytest

from jaxmarkup.results.names import Names

COLUMNS = {"exporter": "", "age": "", "log_k": "", "rd": "R&D", "country": "", "year": ""}


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("rd", "R&D"),
        ("1 - exporter", "1 less exporter"),
        ("1 / age", "1 over age"),
        ("-age", "Minus age"),
        ("age > 10", "Age above 10"),
        ("10 <= age < 20", "10 at most age and age below 20"),
        ("not exporter", "Not exporter"),
        ('country == "ES"', "Country is ES"),
        ('country not in ("ES", "PT")', "Not (country is ES or country is PT)"),
        ("exporter * (age > 10)", "Exporter times (age above 10)"),
        ("age - (rd - 1)", "Age less (R&D less 1)"),
        ("log(1 + rd)", "Log (1 plus R&D)"),
        ("log(rd) + 1", "Log R&D plus 1"),
        ("age ^ 2", "Age, squared"),
        ("age ^ 3", "Age to the power 3"),
        ("exp(log_k)", "K"),
        ("exp(age)", "Exponential of age"),
        ("lag(exporter)", "Lagged exporter"),
        ("lag(exporter, 2)", "Lagged exporter (2 periods)"),
        ("diff(log(age))", "Change in log age"),
        ("0 if missing(rd) else rd", "0 if R&D is missing, or else R&D"),
        ("mean(age, country, year)", "Mean of age by country and year"),
        ("bin(age, 4)", "Bin of age (4)"),
        ("max(age, 5)", "Greatest of age and 5"),
        ('export_history(exporter, "starter_after")', "Export history of exporter (starter after)"),
    ],
)
def test_a_formula_keeps_its_constants_signs_and_order(formula, name):
    assert Names(COLUMNS).formula(formula) == name
