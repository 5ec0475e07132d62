from collections import OrderedDict, namedtuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarkup as jm
from jaxmarkup.batch import devices, host
from jaxmarkup.batch.checkpoint import Checkpoint
from jaxmarkup.batch.chunks import Job, run_jobs
from jaxmarkup.batch.compilation import Program
from jaxmarkup.batch.plans import Capacity, capacity, plan
from jaxmarkup.batch.tasks import Place

Result = namedtuple("Result", "named pairs")


class Small(Job):
    kind = "small"

    def bytes_each(self, on_accelerator):
        return 8

    @classmethod
    def run(cls, jobs, indices):
        return [job.alone(indices) for job in jobs]


class Doubling(Small):
    count, on_cpu = 50, 16

    def __init__(self, fits=16, breaks_at=None):
        self.fits, self.breaks_at, self.seen = fits, breaks_at, []

    def alone(self, indices):
        if len(indices) > self.fits:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating")
        if self.breaks_at in indices:
            raise ValueError("broken")
        self.seen += [index for index in indices if index < self.count]
        return Result(OrderedDict(z=2 * indices, a=-indices), np.column_stack([indices, indices]))


def run(*jobs, checkpoint=None, memory_gb=None, advance=lambda _: None, device=None):
    return run_jobs(jobs, Place(device), memory_gb, checkpoint, advance)


def assert_whole(result):
    assert list(result.named) == ["z", "a"]
    assert result.named["z"].tolist() == list(range(0, 100, 2))
    assert result.pairs.shape == (50, 2)


def test_chunks_fit_the_budget_and_cover_every_draw_once():
    size, _, threads = plan(capacity(0.05), 1000, 1_000_000, 256)
    assert 25e6 < size * threads * 1e6 <= 50e6
    assert plan(capacity(1e-9), 1000, 1_000_000, 256) == (1, 1, 1)
    job, done = Doubling(), []
    assert_whole(run(job, advance=done.append)[0])
    assert sorted(job.seen) == list(range(50))
    assert sum(done) == 50


def test_an_accelerator_gets_wider_chunks_and_half_its_memory(monkeypatch):
    class Card:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": 16e9}

    monkeypatch.setattr(devices, "current", lambda: (Card(), Card(), Card()))
    room = capacity(None)
    assert room.budget == 24e9
    assert plan(room, 100_000, 1000, 256) == (3 * 33_344, 1, 1)
    assert plan(room, 4, 1000, 256) == (3 * 2, 1, 1)
    assert plan(room, 199, 1000, 256, n_groups=30) == (3 * 80, 30, 1)
    # Memory holds 800 draws on each card.
    assert plan(room, 199, 1e7, 256, n_groups=25) == (3 * 80, 9, 1)
    assert plan(room, 3000, 1e7, 256, n_groups=25) == (3 * 512, 1, 1)


def test_no_worker_of_a_cluster_is_left_idle():
    cards = Capacity(True, 1, 1, 30e9, workers=4)
    assert plan(cards, 1024, 1000, 256, n_groups=30) == (1024, 8, 1)
    assert plan(cards, 1024, 1000, 256) == (256, 1, 1)


class Together(Doubling):
    batches, most = None, 99

    @classmethod
    def run(cls, jobs, indices):
        if len(jobs) > cls.most:
            raise MemoryError
        cls.batches.append((len(jobs), len(indices)))
        return super().run(jobs, indices)


@pytest.fixture
def batches(monkeypatch):
    monkeypatch.setattr(Together, "batches", [])
    return Together.batches


@pytest.mark.parametrize(
    ("most", "expected"), [(99, [(5, 64)]), (4, [(3, 64)] * 2), (1, [(1, 64)] * 5)]
)
def test_a_card_takes_alike_jobs_side_by_side_as_far_as_they_fit(
    most, expected, batches, monkeypatch
):
    monkeypatch.setattr(Together, "most", most)
    card = devices.Emulated(jax.local_devices()[:1])
    for result in run(*(Together(fits=64) for _ in range(5)), device=card):
        assert_whole(result)
    assert batches == expected


@pytest.mark.parametrize("asked", ["a card", "a CPU"])
def test_a_card_computes_no_more_draws_than_its_tasks_were_cut_for(asked, batches, monkeypatch):
    """As on a cluster, where another machine may have said how large a task should be."""
    room = Capacity(asked == "a card", 1, 1, 1e9)
    monkeypatch.setattr(Place, "capacity", lambda *_: room)
    assert_whole(run(Together(fits=64), device=devices.Emulated(jax.local_devices()[:1]))[0])
    assert sum(width for _, width in batches) == 64


def test_a_checkpoint_from_a_cpu_resumes_on_a_card(tmp_path, batches, monkeypatch):
    monkeypatch.setattr(devices, "thread_count", lambda: 1)
    run(Doubling(breaks_at=49), Doubling(), checkpoint=Checkpoint(tmp_path, "stage", {}))
    jobs, card = [Together(fits=64) for _ in range(2)], devices.Emulated(jax.local_devices()[:1])
    for result in run(*jobs, checkpoint=Checkpoint(tmp_path, "stage", {}), device=card):
        assert_whole(result)
    assert [job.seen for job in jobs] == [[48, 49], []]


def test_a_chunk_that_runs_out_of_memory_is_retried_smaller():
    small, hopeless = run(Doubling(fits=2), Doubling(fits=0))
    assert_whole(small)
    assert "single fit or draw does not fit" in str(hopeless)


@pytest.mark.parametrize(
    "error",
    [
        ValueError("RESOURCE_EXHAUSTED: Failed to allocate request for 9GiB"),
        jax.errors.JaxRuntimeError("INTERNAL: CUDA_ERROR_OUT_OF_MEMORY"),
        RuntimeError("CUBLAS_STATUS_ALLOC_FAILED"),
    ],
)
def test_a_lack_of_memory_is_known_in_other_words(error):
    class Refused(Doubling):
        def alone(self, indices):
            if len(indices) > 4:
                raise error
            return super().alone(indices)

    assert_whole(run(Refused())[0])


class Sorting(Small):
    """Its guess of 8 bytes is far too low: each draw sorts `length(width)` numbers."""

    count, on_cpu = 64, 32

    def __init__(self, length):
        def smallest(indices):
            spread = indices[:, None] + jnp.arange(length(len(indices)), 0.0, -1)
            return jnp.sort(spread)[:, 0]

        self.program, self.ran = Program(smallest, split=0), set()

    def alone(self, indices):
        result = self.program(indices, brief=True).block_until_ready()
        self.ran.add(len(indices))
        return result


@pytest.mark.parametrize("limit", ["given", "the host's"])
def test_the_compiled_programs_needs_set_the_width(limit, monkeypatch):
    monkeypatch.setattr(devices, "thread_count", lambda: 1)
    monkeypatch.setattr(host, "memory_bytes", lambda: 1e12 if limit == "given" else 80_000)
    job = Sorting(lambda width: 1000)
    (result,) = run(job, memory_gb=40e-6 if limit == "given" else None)
    assert result.tolist() == list(range(1, 65))
    assert job.ran == {4}  # 8,000 bytes each
    assert job.program.compilations == 2


def test_the_narrowest_chunk_is_tried_whatever_the_budget():
    job = Sorting(lambda width: 1000)
    assert run(job, memory_gb=1e-6)[0].tolist() == list(range(1, 65))
    assert job.ran == {1}


def test_an_allocation_that_the_device_refuses_halves_the_chunk(monkeypatch):
    monkeypatch.setattr(devices, "thread_count", lambda: 1)
    monkeypatch.setattr(devices, "memory_ceiling", lambda _: 1e30)
    job = Sorting(lambda width: 2**50 if width > 8 else 10)  # more than can be addressed
    assert run(job)[0].tolist() == list(range(1, 65))
    assert (job.ran, job.program.compilations) == ({8}, 3)


def test_a_resumed_run_computes_only_what_is_missing_or_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(devices, "thread_count", lambda: 2)  # so that chunks are 16 wide

    def checkpoint():
        return Checkpoint(tmp_path, "stage", {"seed": "0"})

    broken, other = run(Doubling(breaks_at=49), Doubling(), checkpoint=checkpoint())
    assert isinstance(broken, ValueError)
    assert_whole(other)
    (tmp_path / "stage" / "0-16-31.npz").write_bytes(b"PK half a file")
    jobs, done = (Doubling(), Doubling()), []
    for result in run(*jobs, checkpoint=checkpoint(), memory_gb=40e-9, advance=done.append):
        assert_whole(result)
    assert sorted(jobs[0].seen) == [*range(16, 32), 48, 49]
    assert jobs[1].seen == []
    assert sum(done) == 100


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("gpu:99", "no gpu on this machine|no device gpu:99"),
        ("cpu:99", "no device cpu:99"),
        ("fast", "must be cpu or gpu"),
        (3, "must be a name"),
    ],
)
def test_an_absent_device_is_named(device, message):
    with pytest.raises(jm.InputError, match=message):
        Place(device)
