"""Twelve economies of cost-minimising firms whose technology, and not only markup, may change.

A firm must make the output that its customers ask for. It rents capital a year ahead for the output
that it expects, and then mixes labour and materials at the least cost. Its price is its markup
times its marginal cost. A pair of numbers is a path, from the first year to the last.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

Path = tuple[float, float]


@dataclass(frozen=True)
class Technology:
    markup: Path = (1.3, 1.3)
    markup_sd: float = 0.4  # of the log of its excess over the returns to scale
    returns: Path = (1.0, 1.0)
    capital: Path = (0.12, 0.12)  # its weight in production
    labor: Path = (0.3, 0.3)  # its weight beside materials
    substitution: float = 0.999
    labor_progress: float = 0.0  # a year
    overhead: Path = (0.0, 0.0)  # fixed labour, over the firm's usual production labour
    markdown: float = 1.0
    industries: int = 4
    firms: int = 1000
    years: int = 10
    size_sd: float = 1.0

    def __call__(self, seed: int) -> pd.DataFrame:
        random, shape = np.random.default_rng(seed), (self.firms, self.years)
        industry, year = np.arange(self.firms) % self.industries, np.arange(self.years)

        def along(ends: Path) -> np.ndarray:
            return np.linspace(*ends, self.years)

        def persistent(sd: float, rho: float = 0.75) -> np.ndarray:
            root = np.linalg.cholesky(rho ** np.abs(np.subtract.outer(year, year)))
            return sd * random.standard_normal(shape) @ root.T

        def of_industry(spread: float) -> np.ndarray:
            return 1 + random.uniform(-spread, spread, self.industries)[industry, None]

        rent, returns = random.uniform(0.08, 0.22), along(self.returns)
        capital_weight = along(self.capital) * of_industry(0.3)
        labor_weight = along(self.labor) * of_industry(0.25)
        power = 0.8 * random.standard_normal((self.firms, 1)) + persistent(0.6)
        excess = np.exp(self.markup_sd * power - self.markup_sd**2 / 2)
        markup = returns + (along(self.markup) - returns) * excess
        productivity, wage, materials_price = persistent(0.1), persistent(0.15), persistent(0.12)

        sigma, efficiency = self.substitution, self.labor_progress * (year - year.mean())
        prices = np.exp(wage - efficiency) * self.markdown, np.exp(materials_price)
        parts = (
            labor_weight * prices[0] ** (1 - sigma),
            (1 - labor_weight) * prices[1] ** (1 - sigma),
        )
        bundle_price = sum(parts) ** (1 / (1 - sigma))
        usual = 7 + self.size_sd * random.standard_normal((self.firms, 1))
        expected = usual + persistent(0.35) + 3 * productivity - 2.5 * np.log(bundle_price)
        output = expected + 0.12 * random.standard_normal(shape)
        mix = capital_weight / (1 - capital_weight) * bundle_price / rent
        capital = (expected - productivity) / returns + (1 - capital_weight) * np.log(mix)
        bundle = ((output - productivity) / returns - capital_weight * capital) / (
            1 - capital_weight
        )
        shadow_cost = bundle_price * np.exp(bundle)
        sales = markup * shadow_cost / (returns * (1 - capital_weight))
        workers = shadow_cost * parts[0] / sum(parts) / (self.markdown * np.exp(wage))
        workers += along(self.overhead) * workers.mean(1, keepdims=True)
        price = sales / np.exp(output)
        columns = {
            "firm": np.arange(self.firms)[:, None],
            "year": 2001 + year,
            "industry": industry[:, None],
            "sales": sales * np.exp(0.05 * random.standard_normal(shape) - 0.05**2 / 2),
            "wage_bill": workers * np.exp(wage),
            "materials_cost": shadow_cost * parts[1] / sum(parts),
            "capital_stock": np.exp(capital + persistent(0.2) - 0.2**2 / 2),
            "employees": workers,
            "price_index": price / price[:, :1],
            "materials_index": prices[1] / prices[1][:, :1],
            "true_markup": markup,
        }
        return pd.DataFrame(
            {name: np.broadcast_to(columns[name], shape).ravel() for name in columns}
        )


_OUTSOURCING = 0.3, 0.21
WORLDS = {
    "high markups": Technology(),
    "low markups": Technology(markup=(1.05, 1.05)),
    "rising markups": Technology(markup=(1.2, 1.4)),
    "labour-augmenting progress": Technology(substitution=0.5, labor_progress=0.04),
    "outsourcing": Technology(labor=_OUTSOURCING),
    "overhead labour": Technology(overhead=(0.4, 0.4)),
    "rising overhead": Technology(overhead=(0.25, 0.65)),
    "increasing returns": Technology(markup=(1.5, 1.5), returns=(1.15, 1.15)),
    "automation": Technology(capital=(0.08, 0.16), labor=(0.33, 0.266)),
    "monopsony": Technology(markdown=1.3),
    "outsourcing and rising overhead": Technology(labor=_OUTSOURCING, overhead=(0.1, 1.0)),
    "rising returns": Technology(markup=(1.3, 1.43), returns=(1.0, 1.1)),
}


def truth(frame: pd.DataFrame) -> tuple[float, float]:
    """Total sales over their value at marginal cost: its mean, and its growth in % a year."""
    totals = frame.assign(at_cost=frame["sales"] / frame["true_markup"]).groupby("year").sum()
    path = totals["sales"] / totals["at_cost"]
    return path.mean(), 100 * np.polyfit(path.index, np.log(path), 1)[0]
