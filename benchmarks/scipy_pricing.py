"""The dynamic pricing bootstrap in NumPy and SciPy: a baseline, and a check on the equations.

It takes a balanced panel sorted by firm and year. Dummies are partialled out and the instruments
whitened once a draw, linear parameters are concentrated out, and absent firms are skipped.
"""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from benchmarks.scipy_acf import Floats, polynomial

LOGS = ["price", "capital", "labor", "materials", "wage", "materials_price"]


class ScipyPricing:
    def __init__(self, frame: pd.DataFrame) -> None:
        logs = frame[[f"log_{name}" for name in LOGS]].set_axis(LOGS, axis=1)
        ratio = np.exp(logs.eval("materials_price + materials - wage - labor"))
        logs["margin"] = frame["log_revenue"] - frame["log_variable_cost"]
        table = (logs - logs.mean()).assign(
            gap=ratio / ratio.groupby(frame["firm"]).transform("mean") - 1, share=1 / (1 + ratio)
        )
        now = np.flatnonzero(frame["year"] > frame["year"].min())
        self.now, self.before = table.iloc[now].to_numpy().T, table.iloc[now - 1].to_numpy().T
        self.firm = pd.factorize(frame["firm"])[0][now]
        process, product = frame[["process", "product"]].to_numpy()[now - 1].T
        self.shifts = np.array([process, product, frame["market_state"].to_numpy()[now]])
        self.dummies = pd.get_dummies(frame["year"].iloc[now]).to_numpy(float)
        price, capital, labor, materials, wage, materials_price, margin = self.before[:7]
        cubic = polynomial(np.column_stack([wage, materials_price]), 3)[:, 1:].T
        first = np.vstack([margin, self.shifts, capital])
        more = cubic, cubic * process, cubic * product, labor, materials, price
        self.instruments = first.T, np.vstack([first, *more]).T

    def components(self, values: Floats, point: Floats) -> tuple[Floats, Floats]:
        _, capital, _, materials, wage, materials_price, markup, gap, share = values
        markup = markup - np.log(np.maximum(1 + point[3] * share * gap, 1e-3))
        wage = wage + np.log(np.maximum(1 + point[3] * gap, 1e-3))
        scale = point[1] + point[2]
        prices = point[1] * wage + (1 - point[1]) * materials_price
        return markup, prices + (1 - scale) * materials - point[0] * capital

    def solve(
        self, firm_weights: Floats, start: Floats, centre: Floats | float = 0.0
    ) -> tuple[Floats, float, Floats]:
        """The first step's estimates, J for the moments less `centre`, and the moments."""
        drawn = firm_weights[self.firm] > 0
        firm, dummies, shifts = self.firm[drawn], self.dummies[drawn], self.shifts[:, drawn]
        now, before, weights = self.now[:, drawn], self.before[:, drawn], firm_weights[firm]
        to_means = dummies.T * weights / (weights @ dummies)[:, None]
        purged = [block[drawn] - dummies @ (to_means @ block[drawn]) for block in self.instruments]
        sums = [np.ascontiguousarray(block.T * weights) for block in purged]
        kinds = np.array([shifts[0], shifts[1], shifts[0] * shifts[1]])

        def columns(point: Floats) -> list[Floats]:
            markup, cost = self.components(now, point)
            x, past_cost = self.components(before, point)
            h = x + past_cost - before[0]
            x2, h2 = x * x, h * h
            law = np.vstack([x, x2, x2 * x, now[1], shifts, x * shifts])
            productivity = h, h2, h2 * h, kinds, h * kinds, h2 * kinds
            return [np.vstack([markup, law]), np.vstack([now[0] - cost, law, *productivity])]

        def concentrate(point: Floats, factor: Floats, shift: Floats | float) -> tuple:
            both = np.zeros((len(factor), 23))
            margin, price = columns(point)
            both[:5, :11], both[5:] = sums[0] @ margin.T, sums[1] @ price.T
            level, slope = factor @ (both[:, 0] - shift), factor @ both[:, 1:]
            linear = np.linalg.solve(slope.T @ slope, slope.T @ level)
            return level - slope @ linear, np.append(1, -linear)

        def minimise(gram: Floats, shift: Floats | float):
            factor = np.linalg.inv(np.linalg.cholesky(gram))
            found = least_squares(lambda x: concentrate(x, factor, shift)[0], start, method="lm")
            return found, concentrate(found.x, factor, shift)[1]

        first, loadings = minimise(block_diag(*map(np.matmul, sums, purged)), 0.0)
        errors = [loadings[: len(terms)] @ terms for terms in columns(first.x)]
        by_row = np.hstack(
            [
                block * (u - dummies @ (to_means @ u))[:, None]
                for block, u in zip(purged, errors, strict=True)
            ]
        )
        by_firm = np.add.reduceat(by_row, np.flatnonzero(np.diff(firm, prepend=-1)))
        drawn_weights = firm_weights[firm_weights > 0]
        second = minimise((by_firm.T * drawn_weights) @ by_firm, centre)[0]
        return first.x, 2 * second.cost, drawn_weights @ by_firm
