"""The estimators of prodest and markupest, written anew in NumPy from their definitions.

Nothing here uses jaxmarkup. Frames are sorted by `id` and `year`, and columns are given by name.
"""

import itertools

import numpy as np
import statsmodels.api as sm
from scipy.linalg import block_diag
from scipy.optimize import least_squares


def lag(frame, values, periods=1):
    place = {key: row for row, key in enumerate(zip(frame.id, frame.year, strict=True))}
    rows = [place.get(key, -1) for key in zip(frame.id, frame.year - periods, strict=True)]
    values = np.asarray(values, float)
    return np.concatenate([values, np.nan * values[:1]])[rows]


def polynomial(columns, degree):
    """With no constant, and the linear terms first."""
    return np.column_stack(
        [
            np.prod(factors, axis=0)
            for order in range(1, degree + 1)
            for factors in itertools.combinations_with_replacement(np.asarray(columns).T, order)
        ]
    )


def with_one(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def ols(y, x):
    scale = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    return (np.linalg.lstsq(x / scale, y, rcond=1e-11)[0].T / scale).T


def two_stage(y, x, z):
    return ols(y, z @ ols(x, z))


def standardised(frame, names):
    return ((frame[names] - frame[names].mean()) / frame[names].std()).to_numpy()


def exits(frame):
    return (frame.year == frame.groupby("id").year.transform("max")) & (
        frame.year < frame.year.max()
    )


def chance_of_exit(frame, names, late, degree=2, model=sm.Probit):
    """Given last period's variables: of not reaching this period or, if `late`, the next."""
    terms = with_one(polynomial(standardised(frame, names), degree))
    index = lag(frame, terms) if late else terms
    rows = np.isfinite(index).all(1) if late else (frame.year < frame.year.max()).to_numpy()
    found = model(exits(frame).to_numpy(float)[rows], index[rows]).fit(
        disp=0, tol=1e-10, maxiter=200
    )
    return found.predict(lag(frame, terms))


def two_stages(
    frame, y, free, state, proxy, degree, *, later=(), controls=(), endogenous=(), chance=None
):
    """OP and LP: the free coefficients, then by least squares those of `state` and `later`."""
    design = with_one(
        frame[[*free, *controls]], polynomial(standardised(frame, state + proxy), degree)
    )
    first = ols(frame[y].to_numpy(), design)
    settled = frame[free].to_numpy() @ first[1 : 1 + len(free)]
    planned, x = design @ first - settled, frame[[*state, *later]].to_numpy()
    before, rows = lag(frame, np.column_stack([planned, x])), np.isfinite(lag(frame, planned))

    def residual(beta):
        past = before[rows, 0] - before[rows, 1:] @ beta
        past = np.column_stack([past - past.mean(), *([] if chance is None else [chance[rows]])])
        law = with_one(polynomial(past, 3), frame[list(endogenous)][rows])
        forecast = law @ ols((planned - x @ beta)[rows], law)
        return (frame[y].to_numpy() - settled - x @ beta)[rows] - forecast

    start = ols(frame[y].to_numpy(), with_one(frame[free], x))[1 + len(free) :]
    found = least_squares(residual, start, "3-point", xtol=1e-14, ftol=1e-15, gtol=1e-14).x
    return np.concatenate([first[1 : 1 + len(free)], found])


def acf_moments(frame, y, free, state, proxy, degree, beta, *, endogenous=(), chance=None):
    """Correlations of the news in productivity with the lagged free and the state inputs."""
    design = with_one(polynomial(standardised(frame, free + state + proxy), degree))
    productivity = design @ ols(frame[y].to_numpy(), design) - frame[free + state].to_numpy() @ beta
    past = lag(frame, productivity - productivity.mean())
    rows = np.isfinite(past)
    past = np.column_stack([past, *([] if chance is None else [chance])])[rows]
    law = with_one(polynomial(past, 3), frame[list(endogenous)][rows])
    news = productivity[rows] - law @ ols(productivity[rows], law)
    instruments = np.column_stack([lag(frame, frame[free]), frame[state]])[rows]
    return np.corrcoef(news, instruments.T)[0, 1:]


class Equations:
    """The columns of Wooldridge's two equations, on the rows with a lag."""

    def __init__(self, frame, y, free, state, proxy, degree, raw=False):
        variables = frame[state + proxy] if raw else standardised(frame, state + proxy)
        self.frame, self.inputs, self.all_y = frame, free + state, frame[y].to_numpy()
        self.rows = rows = np.isfinite(lag(frame, frame[y]))
        self.n_variables = len(state + proxy)
        self.all_h = polynomial(variables, degree)
        self.y, self.free, self.state = (frame[role].to_numpy()[rows] for role in (y, free, state))
        self.h, self.h_before = self.all_h[rows], lag(frame, self.all_h)[rows]
        self.free_before = lag(frame, frame[free])[rows]
        self.x = np.hstack([self.free, self.state])
        self.first = with_one(self.free, self.h)
        self.second = with_one(self.state, self.free_before, self.h_before)

    def stacked(self, constants=True):
        """Coefficients, and their errors if all rows of both halves were independent and alike."""
        y, x = np.tile(self.y, 2), np.tile(self.x, (2, 1))
        h, second = np.vstack([self.h, self.h_before]), np.repeat([0, 1], len(self.y))
        z = np.hstack([np.tile(np.hstack([self.free_before, self.state]), (2, 1)), h])
        if not constants:
            return ols(y, with_one(z @ ols(np.hstack([x, h]), z)))[1 : 1 + x.shape[1]]
        x, z = with_one(x, h, second), with_one(z, second)
        beta, fitted = two_stage(y, x, z), z @ ols(x, z)
        variance = np.var(y - x @ beta) * np.linalg.inv(fitted.T @ fitted)
        return np.array([beta, np.sqrt(np.diag(variance))])[:, 1 : 1 + self.x.shape[1]]

    def system(self, first=None, second=None, by_row=False):
        """Under a random walk. The second step, if any, takes the rows to be independent."""
        blocks = [self.first if first is None else first, self.second if second is None else second]
        constants = block_diag(*[np.ones((len(self.y), 1))] * 2)
        x = np.hstack([np.tile(self.x, (2, 1)), np.vstack([self.h, self.h_before]), constants])
        y, z = np.tile(self.y, 2), block_diag(*blocks)
        beta = two_stage(y, x, z)
        if by_row:
            scores = sum(np.split(z * (y - x @ beta)[:, None], 2))
            weight = np.linalg.inv(scores.T @ scores)
            beta = np.linalg.solve(x.T @ z @ weight @ z.T @ x, x.T @ z @ weight @ z.T @ y)
        return beta[: self.x.shape[1]]

    def separate_polynomials(self):
        """Each equation has its own, and the first's linear term in the state is the elasticity."""
        rest = block_diag(with_one(self.h[:, self.state.shape[1] :]), with_one(self.h_before))
        x = np.hstack([np.tile(self.x, (2, 1)), rest])
        found = two_stage(np.tile(self.y, 2), x, block_diag(self.first, self.second))
        return found[: self.x.shape[1]]

    def by_period(self, lags, centred):
        """The inputs' lags for each period, with zeros where they are missing."""
        frame = self.frame
        levels = frame[self.inputs] - centred * frame[self.inputs].mean()
        earlier = np.nan_to_num(np.hstack([lag(frame, levels, periods) for periods in lags]))
        columns = np.hstack(
            [earlier * (frame[["year"]] == year).to_numpy() for year in set(frame.year)]
        )
        return columns[:, columns.any(0)]

    def mollisi_rovigatti(self, depth):
        """The first equation has all rows, and h's linear terms are not its instruments."""
        frame, n = self.frame, len(self.inputs)
        first = with_one(
            self.all_h[:, self.n_variables :], self.by_period(range(depth + 1), centred=False)
        )
        older = self.by_period(range(2, depth + 1), centred=False)[self.rows]
        z = block_diag(first, with_one(self.state, self.h_before, older))
        blocks = [np.hstack([frame[self.inputs], self.all_h]), np.hstack([self.x, self.h_before])]
        x = np.hstack(
            [np.vstack(blocks), block_diag(*(np.ones((len(half), 1)) for half in blocks))]
        )
        return two_stage(np.concatenate([self.all_y, self.y]), x, z)[:n]


def hall(table, inputs, instruments, trend=None):
    """The slopes of the share-weighted growth of inputs on that of output, with no constant."""
    table = table.dropna(subset=["deltaY", *instruments])
    growth = sum(table[name] / table.Y * table[f"delta{name}"] for name in inputs)
    times = [1, *([] if trend is None else [table.year - trend])]
    x = np.column_stack([table.deltaY * dummy for dummy in times])
    z = np.hstack([table[instruments].mul(dummy, axis=0) for dummy in times])
    return two_stage(growth.to_numpy(), x, z)


def roeger(table, inputs, capital):
    """From the Lerner index: the slope of the two Solow residuals' gap on revenue over capital."""
    names = ["Y", capital, *inputs]
    growth = (table[names] / lag(table, table[names]) - 1).dropna()
    shares = table.loc[growth.index, inputs].div(table.Y, axis=0).dropna()
    shares[capital] = 1 - shares.sum(axis=1)
    gap, x = growth.Y - (shares * growth[shares.columns]).sum(axis=1), growth.Y - growth[capital]
    return 1 / (1 - x @ gap / (x @ x))
