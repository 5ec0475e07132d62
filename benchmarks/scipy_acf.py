"""The ACF bootstrap as a careful NumPy/SciPy user would write it: the baseline for timings.

Polynomials and lags are built once, a draw is a vector of frequency weights, firms that a draw
lacks are skipped, and MINPACK's Levenberg-Marquardt starts at the estimate.
"""

import itertools
import sys
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import least_squares

if TYPE_CHECKING:  # the baseline's process is timed, and must not import JAX
    from jaxmarkup import ACF

Floats = NDArray[np.float64]


def polynomial(columns: Floats, degree: int) -> Floats:
    terms = (
        columns[:, factors].prod(1)
        for order in range(degree + 1)
        for factors in itertools.combinations_with_replacement(range(columns.shape[1]), order)
    )
    return np.column_stack(list(terms))


class ScipyACF:
    def __init__(self, model: "ACF | SimpleNamespace", frame: pd.DataFrame) -> None:
        frame = frame.sort_values(["id", "year"])
        self.firm = pd.factorize(frame["id"])[0]
        self.now = np.flatnonzero(frame.groupby("id")["year"].diff() == 1)

        def centred(*names: str) -> Floats:
            return (frame[list(names)] - frame[list(names)].mean()).to_numpy()

        inputs, n_free = centred(*model.free, *model.state), len(model.free)
        degree = 2 if model.technology == "translog" else 1
        variables = centred(*dict.fromkeys([*model.free, *model.state, model.proxy]))
        timing = np.hstack([inputs[self.now - 1, :n_free], inputs[self.now, n_free:]])
        self.output = centred(model.output)[:, 0]
        self.first_stage = polynomial(variables, model.first_stage_degree)
        self.regressors = polynomial(inputs, degree)[:, 1:]
        self.instruments = polynomial(timing, degree)[:, 1:]
        self.markov_degree = model.markov_degree

    def solve(self, firm_weights: Floats, start: Floats) -> Floats:
        weights = firm_weights[self.firm]
        weighted = self.first_stage.T * weights
        planned = self.first_stage @ np.linalg.solve(
            weighted @ self.first_stage, weighted @ self.output
        )
        drawn = weights[self.now] > 0
        now = self.now[drawn]
        weights = weights[now] / weights[now].sum()
        instruments = self.instruments[drawn] - weights @ self.instruments[drawn]
        factor = np.linalg.cholesky((instruments.T * weights) @ instruments)
        to_moments = np.linalg.solve(factor, instruments.T * weights)
        current, past = planned[now], planned[now - 1]
        regressors, past_regressors = self.regressors[now], self.regressors[now - 1]

        def moments(coefficients: Floats) -> Floats:
            productivity = current - regressors @ coefficients
            law = np.vander(past - past_regressors @ coefficients, self.markov_degree + 1)
            weighted = law.T * weights
            slopes = np.linalg.solve(weighted @ law, weighted @ productivity)
            return to_moments @ (productivity - law @ slopes)

        return least_squares(moments, start, method="lm").x


def main() -> None:
    """The whole job on the Chilean panel, as a script that is given a good start."""
    model = SimpleNamespace(
        output="log_y",
        free=["log_lab1", "log_lab2"],
        state=["log_k"],
        proxy="log_materials",
        technology="cobb-douglas",
        first_stage_degree=2,
        markov_degree=3,
    )
    problem = ScipyACF(model, pd.read_csv(sys.argv[1]))
    n_firms = problem.firm.max() + 1
    estimate = problem.solve(np.ones(n_firms), np.array([0.6, 0.6, 0.25]))
    weights = np.random.default_rng(0).multinomial(n_firms, np.ones(n_firms) / n_firms, 1000)
    print(estimate, np.std([problem.solve(row, estimate) for row in weights], axis=0))


if __name__ == "__main__":
    main()
