"""The posterior's samplers: against GMM, over many panels, against blackjax, and their speed."""

import resource
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxmarkup as jm
from benchmarks.acf_monte_carlo import VALUE_ADDED
from benchmarks.common import data_file, panel_of, run_named, show, timed
from benchmarks.pooled_monte_carlo import POOLED
from benchmarks.specimens import SPECIMENS, panel_for
from jaxmarkup.data.panels.selection import select
from jaxmarkup.estimation.choice import RANKED
from jaxmarkup.estimation.priors import log_prior
from jaxmarkup.gmm import tempering
from jaxmarkup.gmm.quasi_likelihood import log_quasi_likelihood
from jaxmarkup.models.pooled import fitting, sampler

# These have exact rivals of low persistence, which a prior must rule out.
RIVALLED = "acf", "robust"


def spain() -> jm.Panel:
    return jm.read_panel(data_file("spain.csv"), id="firm", time="year")


def every_model() -> None:
    """Where identification is strong, the posterior should agree with GMM."""
    rows = []
    for name, (_, model) in SPECIMENS.items():
        panel = panel_for(name, 200)
        fit = model.fit(panel)
        if not (varies := fit.se() > 1e-9).any():  # cost shares are constant in that economy
            continue
        high = {
            term: "uniform(0.7, 1)" for term in RANKED if term in fit.coef() and name in RIVALLED
        }
        posterior, seconds = timed(lambda fit=fit, high=high: fit.posterior(priors=high))
        gaps, ratios = (posterior.coef() - fit.coef()).abs() / fit.se(), posterior.se() / fit.se()
        rows.append(
            {
                "model": name,
                "rows": len(panel),
                "seconds": round(seconds),
                "R-hat": posterior.diagnostics()["r_hat"].max(),
                "median gap in s.e.": gaps[varies].median(),
                "largest": gaps[varies].max(),
                "median s.d. over s.e.": ratios[varies].median(),
                "lowest": ratios[varies].min(),
                "highest": ratios[varies].max(),
            }
        )
    show("The posterior against GMM", rows, 2)


def coverage(panels: int = 100) -> None:
    economy = jm.ACFEconomy(n_firms=200, n_periods=6)
    with jax.enable_x64(True):
        truth = pd.Series(jax.device_get(economy.simulate(jax.random.key(0)).truth), dtype=float)
    tables = []
    for seed in range(panels):
        fit = VALUE_ADDED.fit(panel_of(economy.frame(seed)))
        for name, result in {"GMM": fit, "posterior": fit.posterior(400)}.items():
            tables.append(result.tidy().assign(method=name))
    table = pd.concat(tables).join(truth.rename("truth"), on="term", how="inner")
    table["error"] = (table["estimate"] - table["truth"]).abs()
    table["coverage"] = table["truth"].between(table["ci_low"], table["ci_high"])
    show("ACF", table.groupby(["term", "method"])[["error", "coverage"]].mean().reset_index())


def speed() -> None:
    rows = []
    for firms in (820, 8200):
        frame = jm.SurveyEconomy(n_industries=30, fewest_firms=firms, most_firms=firms).frame(0)
        pooled = partial(POOLED.fit, panel_of(frame), by="industry")
        row = {"rows": len(frame), "first": timed(pooled)[1], "warm": timed(pooled)[1]}
        if len(frame) < 200_000:
            row["GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        rows.append(row)
    show("Seconds for 30 industries", rows, 1)


def against_blackjax(repeats: int = 20) -> None:
    """It needs blackjax. Both sample each Spanish industry alone, with 1,000 particles."""
    import blackjax
    from blackjax.mcmc import random_walk
    from blackjax.smc import resampling

    design, groups = POOLED._design, select(spain(), POOLED._needs(), "paper_industry", None).groups
    groups = [
        fitting._prepared(design, at, data, data.sample.shape).group
        for at, data in enumerate(groups)
    ]
    laws = design.prior.laws

    def densities(group, points):
        likelihood = log_quasi_likelihood(*group.sums.at(points.T))
        prior = log_prior(laws, sampler.named(points.T, group))
        return sampler._log_start(points), likelihood + prior

    def ours(group, key):
        found = tempering.temper(lambda at: densities(group, at), sampler._starts(key, 3), key)
        return found.points.reshape(-1, 4)

    def theirs(group, key, moves):
        def start(point):
            return sampler._log_start(point[None])[0]

        def gain(point):
            return jnp.nan_to_num(
                densities(group, point[None])[1][0] - start(point), nan=-1e9, posinf=-1e9
            )

        def walk(key, state, density, root):
            return random_walk.build_additive_step()(key, state, density, random_walk.normal(root))

        def step(carry):
            key, state = carry
            root = 0.7 * jnp.linalg.cholesky(jnp.cov(state.particles.T))
            kernel = blackjax.adaptive_tempered_smc(
                start,
                gain,
                walk,
                random_walk.init,
                {"root": root[None]},
                resampling.systematic,
                0.5,
                num_mcmc_steps=moves,
            )
            return jax.random.fold_in(key, 1), kernel.step(key, state)[0]

        first = blackjax.smc.tempered.init(sampler._starts(key, 3).reshape(-1, 4))
        ended = jax.lax.while_loop(lambda carry: carry[1].tempering_param < 1, step, (key, first))
        return ended[1].particles

    rows = []
    with jax.enable_x64(True):
        samplers = {"ours": ours} | {
            f"blackjax, {n} moves a step": lambda group, key, n=n: theirs(group, key, n)
            for n in (5, 10, 20, 40)
        }
        for name, function in samplers.items():
            program = jax.jit(function)
            program(groups[0], jax.random.key(0)).block_until_ready()
            draws, seconds = timed(
                lambda program=program: np.array(
                    [
                        [program(group, jax.random.key(n)) for n in range(repeats)]
                        for group in groups
                    ]
                )
            )
            effective = np.median(draws.var((1, 2)) / draws.mean(2).var(1, ddof=1))
            each = seconds / repeats / len(groups)
            rows.append(
                {"sampler": name, "seconds": each, "effective draws": round(effective)}
                | {"a second": round(effective / each), "mean": draws[..., 1].mean()}
            )
    show("For one industry", rows)


if __name__ == "__main__":
    run_named(every_model, coverage, speed, against_blackjax)
