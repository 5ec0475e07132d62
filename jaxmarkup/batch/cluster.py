"""Running tasks on a Dask cluster."""

import contextlib
import itertools
import uuid
from collections.abc import Iterable
from typing import Any

from jaxmarkup.batch.program_cache import source_fingerprint
from jaxmarkup.batch.work import Outcomes, Work
from jaxmarkup.errors import EstimationError, InputError

try:
    import distributed
    from distributed.protocol import pickle
except ImportError as error:
    raise InputError(
        "A cluster needs Dask. Install jaxmarkup's cluster extra, as in pip install '.[cluster]'."
    ) from error

_QUEUED = 2000


class _Delivery(distributed.WorkerPlugin):
    """The work and its data. The scheduler gives a plugin once to each worker, even a late one.

    Scattered data would be lost with the workers that held it.
    """

    def __init__(self, work: Work) -> None:
        self.packed, self.fingerprint = pickle.dumps(work), source_fingerprint()
        self.work: Work | None = None

    def setup(self, worker: Any) -> None:
        if self.fingerprint == source_fingerprint():
            self.work, self.packed = pickle.loads(self.packed), b""


def _perform(name: str, task: Any) -> Any:
    worker = distributed.get_worker()
    delivery: Any = worker.plugins[name]
    if delivery.work is None:
        raise InputError(
            f"The worker {worker.address} runs another version of jaxmarkup, which may give other "
            "results. Install the same one on every machine."
        )
    return delivery.work(task)


def on_cluster(client: Any, work: Work, tasks: Iterable[Any]) -> Outcomes:
    """`client` is a Dask client, or the address of a scheduler."""
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(_connect(client))
        elif not isinstance(client, distributed.Client):
            raise InputError(
                "client must be a dask.distributed.Client or a scheduler's address, not "
                f"{client!r}."
            )
        name, waiting = f"jaxmarkup-{uuid.uuid4().hex}", iter(tasks)
        running: dict[Any, Any] = {}
        try:
            client.register_plugin(_Delivery(work), name=name)
            stack.callback(_withdraw, client, name, running)
            finished = distributed.as_completed(loop=client.loop)
            while True:
                for task in itertools.islice(waiting, _QUEUED - len(running)):
                    future = client.submit(_perform, name, task, pure=False)
                    running[future] = task
                    finished.add(future)
                if not running:
                    return
                future = next(finished)
                yield running.pop(future), _result(future)
        except (OSError, distributed.CancelledError) as error:
            raise EstimationError(
                f"Lost the scheduler ({error}). Run again; with a checkpoint, finished work is "
                "kept."
            ) from error
        except ImportError as error:
            raise InputError(
                f"A worker cannot load the work: {error}. Install that module on every machine."
            ) from error


def _connect(address: str) -> Any:
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Give the address that it "
            "printed when it started."
        ) from error


def _result(future: Any) -> Any:
    try:
        return future.result()
    except distributed.KilledWorker:
        return EstimationError(
            "Every worker that tried this part died, most likely for lack of memory. Lower "
            "memory_gb, or give the workers more."
        )


def _withdraw(client: Any, name: str, running: dict[Any, Any]) -> None:
    if client.status == "running":
        with contextlib.suppress(OSError):
            client.cancel(list(running))
            client.unregister_worker_plugin(name)
