"""The coverage and the width of default intervals, where assumptions hold and where they fail."""

import dataclasses
import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd

import jaxmarkup as jm
from benchmarks import acf_monte_carlo as market
from benchmarks import classic_monte_carlo as classic
from benchmarks import innovation_monte_carlo as innovation
from benchmarks import robust_monte_carlo as robust
from benchmarks import trade_monte_carlo as trade
from benchmarks.common import panel_of, run_named, show
from benchmarks.specimens import SPECIMENS
from benchmarks.survey_monte_carlo import ACF, BLUNDELL_BOND, BY_INVESTMENT, PRICED, ROLES
from jaxmarkup.gmm.hypothesis import critical_value

replace = dataclasses.replace
HEADLINES = r"^elasticity|^markup$|^median_markup$|^mean_log_markup|^short_run_scale$|^inverse"
INDUSTRY = jm.SurveyEconomy(n_industries=1, fewest_firms=500, most_firms=500)
PROXIES = {
    "ACF": ACF,
    "LP": jm.LP(**ROLES, proxy="log_materials"),
    "Wooldridge": jm.Wooldridge(**ROLES, proxy="log_materials"),
    "DynamicPanel": jm.DynamicPanel(**ROLES),
}
OP = {"OP": jm.OP(**ROLES, proxy="log(investment)")}
SHORT = {"n_firms": 400, "n_periods": 7, "output_shock_sd": 0.08}


def coverage(fault: str, economy: jm.Economy, models: Mapping[str, jm.ACF], count: int) -> list:
    """For each model, over its elasticities and markups: the lowest coverage, and the widths."""
    study = jm.monte_carlo(economy, dict(models), count)
    tables = study.tidy().dropna(subset=["truth", "coverage"])
    tables = tables[tables["term"].str.contains(HEADLINES)]
    rows = []
    for name, table in tables.groupby("model", sort=False):
        draws, z = study.draws().query(f"model == {name!r}"), critical_value(0.95)
        errors = (draws[table["term"]] - table["truth"].to_numpy()).abs().to_numpy()
        margins = z * draws[table["term"] + "_std_error"].to_numpy()
        textbook = (errors <= margins).sum(0) / np.isfinite(margins).sum(0)
        growth = table["median_width"] / (2 * z * table["median_std_error"])
        rows.append(
            {"economy": fault, "model": name, "panels": table["intervals"].min()}
            | {"textbook": textbook.min(), "default": table["coverage"].min()}
            | {"widest": table["median_width"].max(), "growth": growth.max()}
        )
    return rows


def assumptions_hold(count: int = 200) -> None:
    rows = []
    for name, (economy, model) in SPECIMENS.items():
        # These are sampled, have no sampling error there, or have no elasticity or markup.
        if name not in ("pooled", "cost-share", "price-regression", "markup-regression"):
            rows += coverage("its own", economy, {name: model}, count)
    show("Each model in its own economy", rows, 2)


def surveys(count: int = 200) -> None:
    others = {"BlundellBond": BLUNDELL_BOND}
    rows = coverage("unobserved demand", INDUSTRY, PROXIES | OP | others, count)
    given = {name: replace(model, **BY_INVESTMENT) for name, model in PROXIES.items()}
    given["ACF, with prices"] = replace(PRICED, **BY_INVESTMENT)
    noisy = replace(INDUSTRY, capital_error_sd=0.3)
    rows += coverage("and noisy capital", noisy, given | OP, count)
    show("An industry of a survey", rows, 2)


def other_faults(count: int = 200) -> None:
    interacted = classic.OPTIONS["survival_interactions"]
    csys = robust.robust("csys", linearize=True, shifters="demand_state")
    hall_acf = replace(trade.HALL, interactions=(), control="acf")
    pricing = innovation.MODEL
    cases = [
        ("exit", market.SELECTIVE, {"ACF": market.EXIT_CORRECTED}),
        ("exit", interacted[0], {"OP, interacted": replace(interacted[1], **interacted[2])}),
        ("stale instruments", classic.STALE_PRICES, {"Hall": classic.STALE_HALL}),
        ("weak second lags", trade.SUITED["acf"], {"Hall, acf": hall_acf}),
        ("rival minima", robust.ECONOMY, {"csys": csys}),
        (
            "demand shocks",
            replace(trade.PRODUCTS, demand_sd=0.3),
            {"MultiProduct": trade.MULTI_PRODUCT},
        ),
        (
            "slow pass-through",
            jm.InnovationEconomy(pass_through=0.2),
            {"JointDemand": innovation.JOINT_DEMAND},
        ),
        ("a short panel", jm.PricingEconomy(**SHORT), {"DynamicPricing": pricing}),
        ("price indices", innovation.IndexedPrices(**SHORT), {"DynamicPricing": pricing}),
    ]
    show("Other faults", [row for case in cases for row in coverage(*case, count)], 2)


def _statistics(result: jm.Fit | jm.Bootstrap, prefix: str, size: str) -> pd.DataFrame:
    """Of the last period."""
    markups = jm.aggregate(result, f"{prefix}markup", size=size)
    parts = jm.decompose(result, f"{prefix}productivity", size=size)
    table = pd.concat([markups, parts.rename(columns={"part": "statistic"})])
    kept = "mean", "weighted_mean", "p50", "p90", "sd", "within", "between", "cross", "total"
    table = table[(table["period"] == table["period"].max()) & table["statistic"].isin(kept)]
    return table.set_index("statistic")


def after_the_fit(count: int = 100, draws: int = 99) -> None:
    """The truth is the mean, over the panels, of the statistic of the true values."""
    cases = {
        "assumptions hold": (jm.MarketEconomy(n_firms=500, n_periods=4), market.GROSS_OUTPUT),
        "unobserved demand": (replace(INDUSTRY, n_periods=4), replace(ACF, markov_degree=1)),
    }
    columns = {}
    for name, (economy, model) in cases.items():
        found, truths = [], []
        for seed in range(count):
            fit = model.fit(panel_of(economy.frame(seed)))
            if fit.groups()["verdict"].item() not in ("implausible", "failed"):
                found.append(_statistics(fit.bootstrap(draws, seed=seed), "", "exp(log_revenue)"))
                truths.append(_statistics(fit, "true_", "exp(log_revenue)")["estimate"])
        truth = pd.concat(truths, axis=1).mean(axis=1)
        covered = [truth.between(table["ci_low"], table["ci_high"]) for table in found]
        columns[f"{name} ({len(found)})"] = pd.concat(covered, axis=1).mean(axis=1)
    show("Aggregates and decompositions", pd.DataFrame(columns).reset_index(), 2)


def weak_after_the_fit(count: int = 100, draws: int = 99) -> None:
    """Each panel's truth is the statistic of its true values."""

    def statistics(result: jm.Fit | jm.Bootstrap, prefix: str) -> pd.DataFrame:
        means = jm.aggregate(result, f"exp({prefix}log_markup)" if prefix else "markup", size=size)
        tables = {"mean markup": means[means["statistic"] == "weighted_mean"].tail(1)}
        if "productivity" in result.observations():
            step = jm.SecondStep(result, fixed_effects="industry^year")
            tables["productivity on labour"] = step.regress(f"{prefix}productivity", "log_labor")
        return pd.concat(tables).droplevel(1)

    size, rows = "exp(log_revenue)", []
    eight = replace(INDUSTRY, n_industries=8, fewest_firms=300)
    cases = {
        "Hall, old prices": (classic.STALE_PRICES, classic.STALE_HALL, None),
        "BlundellBond": (INDUSTRY, BLUNDELL_BOND, None),
        "BlundellBond, 8 industries": (eight, BLUNDELL_BOND, "industry"),
        "DynamicPanel, 8 industries": (eight, PROXIES["DynamicPanel"], "industry"),
    }
    for (name, (economy, model, by)), seed in itertools.product(cases.items(), range(count)):
        try:
            fit = model.fit(panel_of(economy.frame(seed)), by=by)
            table = statistics(fit.bootstrap(draws, seed=seed), "")
        except (jm.EstimationError, jm.InputError):  # no group is plausible, or has markups
            continue
        truth, ends = statistics(fit, "true_")["estimate"], (table["ci_low"], table["ci_high"])
        usual = table.get("textbook_low", ends[0]), table.get("textbook_high", ends[1])
        found = {"textbook": truth.between(*usual), "default": truth.between(*ends)}
        rows.append(pd.DataFrame(found | {"unbounded": np.isinf(ends[1]), "case": name}))
    grouped = pd.concat(rows).reset_index(names="statistic").groupby(["case", "statistic"])
    show("With weak instruments", grouped.mean().assign(panels=grouped.size()).reset_index(), 2)


def translog_bootstrap(count: int = 60, draws: int = 99) -> None:
    economy = replace(
        INDUSTRY, fewest_firms=250, most_firms=250, substitution_elasticity=0.5, wage_sd=0.4
    )
    model, tables = replace(PRICED, technology="translog"), []
    for seed in range(count):
        frame = economy.frame(seed)
        truth = frame.filter(like="true_elasticity").mean().rename(lambda name: name[5:])
        truth["median_markup"] = frame["true_markup"].median()
        try:
            table = model.fit(panel_of(frame)).bootstrap(draws, seed=seed).tidy().set_index("term")
        except jm.EstimationError:
            continue
        table = table.loc[truth.index]
        columns = {
            "textbook": truth.between(table["textbook_low"], table["textbook_high"]),
            "default": truth.between(table["ci_low"], table["ci_high"]),
            "unbounded": np.isinf(table["ci_high"]),
            "flagged draws": table["flagged"] / draws,
        }
        tables.append(pd.DataFrame(columns))
    means = pd.concat(tables).groupby(level=0, sort=False).mean().reset_index()
    show(f"The translog's bootstrap, in {len(tables)} of {count} panels", means, 2)


if __name__ == "__main__":
    run_named(
        assumptions_hold,
        surveys,
        other_faults,
        after_the_fit,
        weak_after_the_fit,
        translog_bootstrap,
    )
