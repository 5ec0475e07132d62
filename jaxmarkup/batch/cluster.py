"""Running tasks on a Dask cluster."""

import contextlib
import itertools
import logging
import os
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from typing import Any

from jaxmarkup.batch.program_cache import source_fingerprint
from jaxmarkup.batch.work import Outcomes, Result, Task, Work
from jaxmarkup.errors import EstimationError, InputError

try:
    import distributed
    from distributed.protocol import pickle
except ImportError as error:
    raise InputError(
        "A cluster needs Dask. Install jaxmarkup's cluster extra, as in pip install '.[cluster]'."
    ) from error

_QUEUED = 2000
_LOOK_SECONDS = 5.0
_REMIND_SECONDS = 600.0

# Not a warning, which the command line would hold back until the run ends.
_log = logging.getLogger("jaxmarkup")


class _Delivery(distributed.WorkerPlugin):
    """The work and its data. The scheduler gives a plugin once to each worker, even a late one.

    Scattered data would be lost with the workers that held it.
    """

    def __init__(self, work: Work[Task, Result]) -> None:
        self.packed, self.fingerprint = pickle.dumps(work), source_fingerprint()
        self.work: Work[object, object] | None = None

    def setup(self, worker: distributed.Worker) -> None:
        # Otherwise the first worker to use a card takes 75% of it, and leaves others none.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        if self.fingerprint == source_fingerprint():
            self.work, self.packed = pickle.loads(self.packed), b""


def _perform(name: str, task: object) -> object:
    worker = distributed.get_worker()
    delivery: Any = worker.plugins[name]
    if delivery.work is None:
        raise InputError(
            f"The worker {worker.address} runs another version of jaxmarkup, which may give other "
            "results. Install the same one on every machine."
        )
    return delivery.work(task)


def ask_a_worker(
    client: Any, work: Work[Task, Result | Exception], task: Task
) -> tuple[Result, int]:
    """The result, and how many tasks the cluster can run at once."""
    with _connected(client) as connection:
        ((_, answer),) = on_cluster(connection, work, [task])
        if isinstance(answer, Exception):
            raise answer
        return answer, max(sum(connection.nthreads().values()), 1)


def on_cluster(
    client: Any, work: Work[Task, Result], tasks: Iterable[Task]
) -> Outcomes[Task, Result | Exception]:
    """`client` is a Dask client, or the address of a scheduler."""
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(_connected(client))
        name, waiting = f"jaxmarkup-{uuid.uuid4().hex}", iter(tasks)
        running: dict[distributed.Future[Result], Task] = {}
        try:
            client.register_plugin(_Delivery(work), name=name)
            stack.callback(_withdraw, client, name, running)
            stack.enter_context(_watching_for_workers(client))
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


@contextlib.contextmanager
def _watching_for_workers(client: Any) -> Iterator[None]:
    """Say when there is no worker. The run goes on waiting, since a queue may yet start some."""
    ended = threading.Event()

    def watch() -> None:
        present, told = time.monotonic(), None
        while not ended.wait(_LOOK_SECONDS):
            try:
                workers, now = len(client.nthreads()), time.monotonic()
            except Exception:  # the run itself reports a lost scheduler
                return
            if workers:
                if told is not None:
                    _log.warning("The cluster has a worker now, and the run goes on.")
                present, told = now, None
            elif told is None or now - told >= _REMIND_SECONDS:
                told = now
                _log.warning(
                    f"Waiting for a worker: the scheduler at {client.scheduler.address} has had "
                    f"none for {now - present:,.0f} seconds. Their jobs may be queued, or have "
                    "reached their walltime. Start more, or stop with Ctrl-C; with a checkpoint, "
                    "finished work is kept."
                )

    threading.Thread(target=watch, name="jaxmarkup-workers", daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _connected(client: object) -> contextlib.AbstractContextManager[Any]:
    """A connection that is made here is closed on leaving, and the user's is not."""
    if isinstance(client, distributed.Client):
        return contextlib.nullcontext(client)
    if not isinstance(client, str):
        raise InputError(
            f"client must be a dask.distributed.Client or a scheduler's address, not {client!r}."
        )
    try:
        return distributed.Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {client!r}: {error}. Give the address that it "
            "printed when it started."
        ) from error


def _result(future: distributed.Future[Result]) -> Result | Exception:
    try:
        return future.result()
    except distributed.KilledWorker:
        return EstimationError(
            "Every worker that tried this part died, most likely for lack of memory or at its "
            "walltime. Lower memory_gb, or give the workers more memory or time."
        )


def _withdraw(
    client: distributed.Client, name: str, running: Iterable[distributed.Future[Result]]
) -> None:
    if client.status == "running":
        with contextlib.suppress(OSError):
            client.cancel(list(running))
            client.unregister_worker_plugin(name)
