"""The base of every estimator."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxmarkup.batch.checkpoint import Folder
from jaxmarkup.batch.devices import Device
from jaxmarkup.batch.tasks import Place
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.models.fitting.runner import fit_panel
from jaxmarkup.results.contract.estimator import Estimator
from jaxmarkup.results.contract.specification import Specification
from jaxmarkup.results.fit import Fit


class Model(Estimator):
    """An estimator that can be fitted."""

    @as_declared
    def fit(
        self,
        panel: Panel,
        *,
        by: str | Sequence[str] | None = None,
        cluster: str | Sequence[str] | None = None,
        start: Mapping[str, float] | None = None,
        window: int | None = None,
        step: int = 1,
        weights: str | None = None,
        device: Device = None,
        client: Any = None,
        checkpoint: Folder = None,
    ) -> Fit:
        """Estimate the model.

        Parameters
        ----------
        panel
            The data.
        by
            A column, a formula or several, whose values are estimated separately. A group that
            cannot be estimated gets a status and a reason; without `by` that is an error.
        cluster
            Likewise, coarser than the firm, for standard errors, weighting and the bootstrap.
        start
            Coefficients by name, such as an earlier `fit.coef()`. It replaces the global search
            with one local solve, so it is for examining a rival minimum, not for routine use.
        window
            Estimate each group in rolling windows of this many periods. A row's results come from
            the window whose middle is nearest.
        step
            How many periods apart the windows start.
        weights
            Survey weights. A whole number gives the estimates of repeating the firm so often.
        device
            `cpu` or `gpu` for all of a kind, or some as in `gpu:0,1`. The default is JAX's.
        client
            A Dask client or a scheduler's address, on whose workers the groups run.
        checkpoint
            A folder that keeps finished groups, from which the same call resumes.
        """
        if window is not None:
            require_count("window", window, 1)
        require_count("step", step, 1, window or 1)
        windows = None if window is None else (window, step)
        return fit_panel(
            self, panel, by, cluster, start, windows, weights, Place(device, client), checkpoint
        )


def named_models(models: object, *kinds: type) -> dict[str, Any]:
    named: Any = {models._name: models} if isinstance(models, Specification) else models
    if not (
        isinstance(named, Mapping)
        and named
        and all(isinstance(model, Specification) for model in named.values())
    ):
        raise InputError(
            'models must be a dict of estimators by name, such as {"acf": jaxmarkup.ACF(...)}.'
        )
    for model in named.values():
        if not isinstance(model, kinds):
            raise InputError(
                f"{type(model).__name__} is sampled, and cannot run in a study. Call its fit in a "
                "loop over economy.frame(seed)."
            )
    return {str(name): model for name, model in named.items()}
