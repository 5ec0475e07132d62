"""Linear regression with many fixed effects, through pyfixest."""

import importlib
import logging
import warnings
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxmarkup.errors import EstimationError, InputError
from jaxmarkup.results.contract.group import Floats

_TOLERANCE = 1e-10


class Design(NamedTuple):
    """The first regressors are endogenous, if there are instruments."""

    outcome: Floats
    regressors: Floats
    instruments: Floats
    n_endogenous: int
    effects: NDArray[np.int64]  # rows by effects; one constant column if there is none
    weights: Floats


def load_pyfixest() -> ModuleType:
    # Unless the root logger has a handler, the import makes every library print its progress.
    logging.root.addHandler(placeholder := logging.NullHandler())
    try:
        return importlib.import_module("pyfixest.estimation")
    except ImportError:
        raise InputError(
            "Second-step regressions need pyfixest. Install it with: pip install pyfixest"
        ) from None
    finally:
        logging.root.removeHandler(placeholder)


def _absorbed(design: Design) -> list[Floats] | None:
    """The outcome, regressors and all instruments, net of the effects and times root weights."""
    columns = np.column_stack([design.outcome, design.regressors, design.instruments])
    within, converged = load_pyfixest().demean(
        columns, design.effects.astype(np.uint64), design.weights, tol=_TOLERANCE, maxiter=100_000
    )
    if not converged:
        return None
    end = 1 + design.regressors.shape[1]
    within = within * np.sqrt(design.weights)[:, None]
    # What the effects absorb is left as rounding error, which must not count as variation.
    within[:, within.std(0) <= 1e-7 * columns.std(0) * np.sqrt(design.weights.mean())] = 0
    return [within[:, 0], within[:, 1:end], within[:, 1 + design.n_endogenous :]]


def identifying(design: Design) -> Floats:
    """The regressors as the estimates use them: net of the effects, and instrumented."""
    absorbed = _absorbed(design)
    assert absorbed is not None, "first_collinear has absorbed the same design"
    return _instrumented(design, *absorbed[1:])


def _instrumented(design: Design, regressors: Floats, instruments: Floats) -> Floats:
    if not design.n_endogenous:
        return regressors
    fitted: Floats = instruments @ np.linalg.lstsq(instruments, regressors)[0]
    return fitted


def first_collinear(design: Design) -> int | None:
    """The position of the first regressor that the effects and the earlier ones explain."""
    absorbed = _absorbed(design)
    if absorbed is None:
        raise EstimationError("The fixed effects could not be absorbed. Use fewer of them.")
    lengths = np.linalg.norm(absorbed[1], axis=0)
    left = np.abs(np.diag(np.linalg.qr(absorbed[1], mode="r")))
    return next((int(place) for place in np.flatnonzero(left <= 1e-7 * lengths[: len(left)])), None)


def coefficients(design: Design) -> Floats:
    """The estimates alone, for a bootstrap draw: NaN if they are not identified in it."""
    undefined = np.full(design.regressors.shape[1], np.nan)
    if not len(design.outcome) or (absorbed := _absorbed(design)) is None:
        return undefined
    outcome, regressors = absorbed[0], _instrumented(design, *absorbed[1:])
    lengths = np.linalg.norm(regressors, axis=0)
    if not lengths.all():
        return undefined
    found, _, rank, _ = np.linalg.lstsq(regressors / lengths, outcome, rcond=1e-8)
    return found / lengths if rank == len(found) else undefined


def naive_errors(design: Design, cluster: NDArray[np.int64]) -> Floats:
    """pyfixest's clustered standard errors, which treat the outcome and regressors as data."""
    scale = design.regressors.std(0)
    blocks = {"x": design.regressors / scale, "z": design.instruments, "f": design.effects}
    frames = {key: pd.DataFrame(block).add_prefix(key) for key, block in blocks.items()}
    data = pd.concat(frames.values(), axis=1).assign(y=design.outcome, w=design.weights, c=cluster)
    names, split = list(frames["x"].columns), design.n_endogenous
    absorbed = f" | {'+'.join(frames['f'].columns)}"
    second = f"y ~ {'+'.join(names)}{absorbed}"
    if split:
        # pyfixest takes one endogenous regressor only, so the two stages are run here. With the
        # outcome moved as below, least squares on the fitted values has the IV's own residuals.
        right = "+".join([*frames["z"].columns, *names[split:]])
        left = pd.DataFrame(
            {name: _feols(f"{name} ~ {right}{absorbed}", data).resid() for name in names[:split]}
        )
        data[names[:split]] -= left
        data["y"] -= left @ _feols(second, data).coef()[names[:split]]
    errors: Floats = _feols(second, data).se()[names].to_numpy() / scale
    return errors


def _feols(formula: str, data: pd.DataFrame) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # its own use of pandas
        return load_pyfixest().feols(
            formula, data, vcov={"CRV1": "c"}, weights="w", fixef_rm="none"
        )
