import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmarkup.batch import devices, mapping
from jaxmarkup.batch.compilation import Program
from jaxmarkup.batch.trees import by_group, stacked


def card():
    return devices.using(devices.Emulated(jax.local_devices()[:1]))


def operations(function, *arguments):
    return [equation.primitive.name for equation in jax.make_jaxpr(function)(*arguments).eqns]


def test_only_a_cpu_takes_them_in_turn():
    assert operations(lambda rows: mapping.each(jax.lax.sin, rows), jnp.ones(4)) == ["scan"]
    with card():
        assert operations(lambda rows: mapping.each(jax.lax.sin, rows), jnp.ones(4)) == ["sin"]


@pytest.mark.parametrize("few", [False, True])
@pytest.mark.parametrize("every", [1, 2, 30])
def test_only_the_wanted_rows_get_a_result_in_either_layout(few, every):
    rows, wanted = np.arange(21.0), np.arange(1, 22) % every == 0

    def doubled():
        return mapping.each_wanted(jnp.array(wanted), lambda row: 2 * row + 1, rows, few=few)

    np.testing.assert_array_equal(doubled(), (2 * rows + 1) * wanted)
    with card():
        np.testing.assert_array_equal(doubled(), (2 * rows + 1) * wanted)


def test_a_solvers_turns_do_not_grow_with_the_width():
    with card():
        assert mapping.solver_lanes(160, 16) == 160
        assert [count / mapping.solver_lanes(count, 1) for count in (4096, 65_536)] == [8, 8]
        assert 1_000_000 / mapping.block_rows(1_000_000, 256) < 64
    assert mapping.solver_lanes(4096, 16) == 16


def test_a_program_too_large_for_a_card_takes_its_starts_in_parts(monkeypatch):
    def least(starts):
        return mapping.each(lambda start: jnp.sort(start + jnp.arange(1000.0, 0, -1))[0], starts)

    program = Program(least)
    monkeypatch.setattr(devices, "memory_ceiling", lambda _: 200_000)  # a start takes 8,000
    with card():
        assert program(np.arange(256.0), brief=True).tolist() == list(range(1, 257))
    assert program.compilations == 3  # with all 256, with 64 and with 8


def test_groups_share_one_program_and_their_common_arguments():
    program = Program(lambda scale, draws: scale * draws, split=1, common=(1,))
    found = program(stacked([2.0, 3.0]), np.arange(4), groups=2, brief=True)
    assert np.array(by_group(found, 2, axis=1)).tolist() == [[0, 2, 4, 6], [0, 3, 6, 9]]
