import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from jaxmarkup.batch import program_cache
from jaxmarkup.batch.compilation import Program
from jaxmarkup.economics.polynomials import powers


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMARKUP_CACHE", str(tmp_path))
    return tmp_path / "programs"


def compilations(function=powers, degree=2):
    program = Program(function)
    assert np.asarray(program(np.array(3.0), degree=degree))[-1] == 3**degree
    return program.compilations


def test_a_program_is_loaded_only_for_the_same_options_and_code(folder, monkeypatch):
    assert [compilations(), compilations(), compilations(degree=3)] == [1, 0, 1]
    monkeypatch.setattr(program_cache, "_machine", lambda: "another version")
    assert compilations() == 1


def test_a_damaged_entry_is_replaced(folder):
    compilations()
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-9])
    assert [compilations(), compilations()] == [1, 0]


def test_an_entry_that_the_compiler_refuses_is_compiled_again(folder, monkeypatch):
    compilations()
    monkeypatch.setattr(program_cache.serialize_executable, "deserialize_and_load", None)
    assert compilations() == 1


def test_a_program_from_jaxs_own_cache_leaves_no_broken_entry(tmp_path):
    script = """
from jaxmarkup.batch.compilation import Program
from jaxmarkup.economics import markups
print(Program(markups.ratio_markup)(0.6, 0.5))
"""
    environment = os.environ | {
        "JAX_ENABLE_COMPILATION_CACHE": "true",
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for ours in ("first", "second", "second"):
        variables = environment | {"JAXMARKUP_CACHE": str(tmp_path / ours)}
        assert (
            subprocess.check_output([sys.executable, "-c", script], env=variables, text=True)
            == "1.2\n"
        )


def users_powers(x, degree):
    return powers(x, degree)


def test_a_users_own_code_is_never_cached(folder):
    assert [compilations(users_powers), compilations(users_powers)] == [1, 1]


def test_on_windows_only_a_folder_in_the_users_profile_is_read(folder, monkeypatch):
    monkeypatch.delattr(os, "getuid", raising=False)
    monkeypatch.setattr(Path, "home", lambda: folder.parent)
    assert [compilations(), compilations()] == [1, 0]
    monkeypatch.setattr(Path, "home", lambda: folder.parent / "elsewhere")
    assert compilations() == 1


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_a_folder_that_others_can_write_is_not_read(folder):
    compilations()
    folder.chmod(0o777)
    assert compilations() == 1


def test_old_entries_make_room(folder, monkeypatch):
    compilations()
    (old,) = folder.iterdir()
    monkeypatch.setattr(program_cache, "MAX_BYTES", 1.5 * old.stat().st_size)
    compilations(degree=3)
    assert len(list(folder.iterdir())) == 1
    assert not old.exists()


def test_a_process_that_outlives_an_update_leaves_no_old_program(folder, tmp_path):
    package = shutil.copytree(Path(program_cache.__file__).parents[1], tmp_path / "jaxmarkup")
    script = """
import sys
from jaxmarkup.batch.compilation import Program
from jaxmarkup.economics import markups
if sys.argv[1] == "update":
    with open(markups.__file__, "a") as file:
        file.write("def ratio_markup(elasticity, share): return 2 * elasticity / share")
print(Program(markups.ratio_markup)(0.6, 0.5))
"""
    command = [sys.executable, "-c", script]
    printed = [
        subprocess.run([*command, step], cwd=package.parent, capture_output=True, text=True).stdout
        for step in ("update", "later")
    ]
    assert printed == ["1.2\n", "2.4\n"]
