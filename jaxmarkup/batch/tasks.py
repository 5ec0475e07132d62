"""Running one piece of work for each of many tasks: in threads here, or on a cluster."""

import itertools
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, Generic

from jaxmarkup.batch import devices
from jaxmarkup.batch.plans import Capacity, capacity
from jaxmarkup.batch.work import Outcomes, Result, Task, Work
from jaxmarkup.errors import InputError


@dataclass(frozen=True)
class Place:
    """Where work runs. With a Dask client or a scheduler's address, `device` is the workers'."""

    device: devices.Device = None
    client: Any = None

    def __post_init__(self) -> None:
        if self.client is None:
            # Settled now, since the tasks' threads do not see this one's choice.
            object.__setattr__(self, "device", devices.find(self.device))
        elif isinstance(self.device, str):
            devices.parse(self.device)
        elif self.device is not None:
            raise InputError("On a cluster, give device as a name such as 'gpu'.")

    @property
    def local_device(self) -> devices.Device:
        """For the little that is computed here in any case."""
        return self.device if self.client is None else None

    def capacity(self, memory_gb: float | None) -> Capacity:
        """On a cluster a worker says it, since this machine's devices are not the workers'."""
        if self.client is None:
            with devices.using(self.device):
                return capacity(memory_gb)
        from jaxmarkup.batch.cluster import ask_a_worker

        answer, workers = ask_a_worker(self.client, _Guarded(capacity, self.device), memory_gb)
        return answer._replace(workers=workers)

    def run(
        self, work: Work[Task, Result], tasks: Iterable[Task], threads: int
    ) -> Outcomes[Task, Result | Exception]:
        """Each task with its result, or with the exception that it raised, as they finish."""
        guarded = _Guarded(work, self.device)
        if self.client is None:
            return _in_threads(guarded, tasks, threads)
        from jaxmarkup.batch.cluster import on_cluster

        return on_cluster(self.client, guarded, tasks)


@dataclass(frozen=True)
class _Guarded(Generic[Task, Result]):
    work: Work[Task, Result]
    device: devices.Device

    def __call__(self, task: Task) -> Result | Exception:
        with devices.using(self.device):  # an absent device ends the run, not just this task
            try:
                return self.work(task)
            except Exception as error:  # the other tasks are still wanted
                return error


def _in_threads(
    work: Work[Task, Result], tasks: Iterable[Task], threads: int
) -> Outcomes[Task, Result]:
    waiting, pool = iter(tasks), ThreadPoolExecutor(threads)
    running: dict[Future[Result], Task] = {}
    try:
        while True:
            # Only a few are queued, so that memory does not grow with their number.
            for task in itertools.islice(waiting, 2 * threads - len(running)):
                running[pool.submit(work, task)] = task
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
