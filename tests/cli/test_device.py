"""`--device` covers the whole of a command. JAX fixes its devices at start, hence the process."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import jax
from jaxmarkup.batch.compilation import Program
from jaxmarkup.cli.app import run

used, call = set(), Program.__call__

def recorded(self, *arguments, **keywords):
    outputs = call(self, *arguments, **keywords)
    used.update(device.id for leaf in jax.tree.leaves(outputs) for device in leaf.devices())
    return outputs

Program.__call__ = recorded
roles = "--id firm --time year --output log_output --free log_labor --state log_capital"
for command in (
    "simulate acf --n-firms 100 --out panel.parquet",
    f"fit acf panel.parquet {roles} --proxy log_materials --first-stage-degree 2 "
    "--markov-degree 1 --diagnostics --bootstrap 4 --out fit",
    "aggregate fit --of productivity --size exp(log_output)",
    "decompose fit --size exp(log_output)",
    "regress fit --outcome productivity --covariates log_capital",
):
    used.clear()
    assert run([*command.split(), "--device", "cpu:1"]) == 0, command
    assert used == {1}, (command, used)
for command in ("report fit", "table fit"):
    assert run([*command.split(), "--device", "cpu:1"]) == 0, command
    assert run([*command.split(), "--device", "cpu:2"]) == 2, command
"""


@pytest.mark.slow
def test_every_program_of_a_command_runs_on_the_device_named(tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, check=True)
