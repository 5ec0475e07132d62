"""What follows from a group's elasticities: its markups, markdowns and productivity."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmarkup.economics.markups import markdown, ratio_markup
from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.results.contract.group import Floats


class Accounts(NamedTuple):
    """One group's rows."""

    logs: Floats  # output, the flexible inputs and capital, less their means
    shares: Floats  # of the flexible inputs; NaN unless positive
    cluster: NDArray[np.intp]
    weights: Floats  # the survey's, for each share that is known

    @classmethod
    def of(
        cls,
        values: Mapping[str, Floats],
        logs: Sequence[str],
        shares: Sequence[str],
        cluster: NDArray[np.intp],
        weights: Floats,
    ) -> "Accounts":
        columns = np.column_stack([values[name] for name in logs])
        parts = np.column_stack([values[name] for name in shares])
        return cls(
            columns - columns.mean(0),
            np.where(parts > 0, parts, np.nan),
            cluster,
            weights[cluster, None] * (parts > 0),
        )

    @property
    def log_shares(self) -> Floats:
        """Their means."""
        means: Floats = np.average(np.nan_to_num(np.log(self.shares)), 0, self.weights)
        return means

    def _quantiles(self, levels: Floats | float) -> Floats:
        """Of the last share."""
        order = np.argsort(self.shares[:, -1])[: np.count_nonzero(self.weights[:, -1])]
        weights = self.weights[order, -1]
        midpoints = (weights.cumsum() - weights / 2) / weights.sum()
        return np.asarray(np.interp(levels, midpoints, self.shares[order, -1]))

    def estimates(
        self,
        names: Sequence[str],
        elasticities: Floats,
        persistence: Floats,
        random: np.random.Generator,
    ) -> dict[str, Floats]:
        """By draw. The shares' means and median are drawn too, as those of a sample of firms."""
        logs = np.log(self.shares)
        above = np.sign(self.shares[:, -1] - self._quantiles(0.5)) / 2
        deviations = np.column_stack([logs - self.log_shares, above])
        weights = np.column_stack([self.weights, self.weights[:, -1]])
        deviations = np.nan_to_num(deviations) * weights / weights.sum(0)
        influence = np.column_stack([np.bincount(self.cluster, part) for part in deviations.T])
        variances, directions = np.linalg.eigh(influence.T @ influence)
        root = directions * np.sqrt(np.maximum(variances, 0)) @ directions.T
        noise = random.standard_normal((len(persistence), len(root)))
        errors = (noise - noise.mean(0)) @ root
        log_markups = np.log(elasticities[:, :-1]) - self.log_shares - errors[:, :-1]
        median = self._quantiles(0.5 + errors[:, -1])
        found = dict(zip(names, elasticities.T, strict=True)) | {
            "returns_to_scale": elasticities.sum(1),
            "short_run_scale": elasticities[:, :-1].sum(1),
            "persistence": persistence,
            "median_markup": elasticities[:, -2] / median,
            "mean_log_markup": log_markups[:, -1],
        }
        if logs.shape[1] > 1:
            found["mean_log_markdown"] = log_markups[:, 0] - log_markups[:, -1]
        return found

    def rows(self, names: Sequence[str], elasticities: Floats, name: str) -> Floats:
        """One kind of value, by draw and row."""
        by_input: Any = elasticities.T[..., None]  # the equations take NumPy's arrays too
        shares: Any = self.shares.T
        match name:
            case "markup":
                values: Any = ratio_markup(by_input[-2], shares[-1])
            case "log_markup":
                values = np.log(by_input[-2]) - np.log(shares[-1])
            case "markdown":
                values = markdown(by_input[0], shares[0], by_input[-2], shares[-1])
            case "input_share":
                values = shares[-1]
            case "productivity":
                values = self.logs[:, 0] - elasticities @ self.logs[:, 1:].T
            case _:
                values = by_input[list(names).index(name)]
        return np.broadcast_to(values, (len(elasticities), len(self.logs)))

    def observations(self, names: Sequence[str], elasticities: Floats) -> dict[str, Floats]:
        """Posterior means and standard deviations, with no pass over the draws for each row."""
        mean, factors = elasticities.mean(0, keepdims=True), _factors(elasticities)
        at_mean = _factors(mean)
        found: dict[str, Floats] = {}
        for name, factor in factors.items():
            unit = self.rows(names, mean, name)[0] / at_mean[name]
            found |= {name: unit * factor.mean(), f"{name}_std_error": unit * factor.std(ddof=1)}
        found["log_markup"] = np.log(elasticities[:, -2]).mean() - np.log(self.shares[:, -1])
        inputs = self.logs[:, 1:]
        variance = (inputs @ np.cov(elasticities.T) * inputs).sum(1)
        for name in ("input_share", "productivity"):
            found[name] = self.rows(names, mean, name)[0]
        found["productivity_std_error"] = np.sqrt(np.maximum(variance, 0))
        return found | {name: self.rows(names, mean, name)[0] for name in names}


def _factors(elasticities: Floats) -> dict[str, Floats]:
    """A row's value is its own constant times one of these."""
    found = {"markup": elasticities[:, -2]}
    if elasticities.shape[1] > 2:  # there are two flexible inputs
        found["markdown"] = elasticities[:, 0] / elasticities[:, -2]
    return found


def row_intervals(
    observations: Mapping[str, Floats], elasticities: Floats, level: float
) -> dict[str, Floats]:
    """Exact for the markup and the markdown, and normal for productivity."""
    found = {}
    for end, sign in {"low": -1, "high": 1}.items():
        for name, factor in _factors(elasticities).items():
            ratio = np.quantile(factor, (1 + sign * level) / 2) / factor.mean()
            found[f"{name}_ci_{end}"] = observations[name] * ratio
        margin = sign * critical_value(level) * observations["productivity_std_error"]
        found[f"productivity_ci_{end}"] = observations["productivity"] + margin
    return found
