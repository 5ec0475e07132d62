"""Whichever step of a write fails, and whenever the process dies, --out holds one whole set."""

import itertools
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from jaxmarkup.analysis.captions import CAPTION
from jaxmarkup.atomic import write_file
from jaxmarkup.cli.common import Release
from jaxmarkup.cli.folder import Folder
from jaxmarkup.cli.reopening import Saved
from jaxmarkup.errors import InputError

# The earlier run and the later one, each with its tables and whether it is under --disclosure.
RUNS = {
    "fit": ((["estimates", "observations", "minima"], False), (["estimates", "groups"], False)),
    "beside a fit": ((["estimates", "observations"], False), (["aggregates", "overall"], False)),
    "into a release": ((["aggregates", "firms"], False), (["aggregates", "overall"], True)),
    "out of a release": ((["estimates", "groups"], True), (["estimates", "observations"], False)),
}


@pytest.fixture(autouse=True)
def quick_reports(monkeypatch, tmp_path):
    """Each file holds its run's mark, and little else."""
    monkeypatch.chdir(tmp_path)
    for mark in ("old", "new"):
        Path(f"{mark}.csv").touch()
    page = "jaxmarkup.report.page"
    monkeypatch.setattr(f"{page}.write_report", lambda result, path, **_: result.save(path))
    monkeypatch.setattr(f"{page}.write_release", lambda path, **_: write_file(path, "checked"))


def opened(out, mark, names, disclosure):
    return Folder(Release(out=Path(out), disclosure=disclosure), names, [Path(f"{mark}.csv")])


def write(out, mark, names, disclosure):
    folder = opened(out, mark, names, disclosure)
    tables = dict.fromkeys(names, pd.DataFrame({"term": [mark], "n_firms": 9, "blanked": ""}))
    tables[names[0]].attrs[CAPTION] = {}
    if disclosure:
        folder.release(tables)
    else:
        result = SimpleNamespace(save=lambda path: write_file(path, mark))
        folder.write(tables, result, save="estimates" in names)


def content(folder, pattern="*"):
    return {file.name: file.is_file() and file.read_bytes() for file in Path(folder).glob(pattern)}


def both_sets(earlier, later):
    write("before", "old", *earlier)
    write(shutil.copytree("before", "after"), "new", *later)
    return content("before"), content("after")


def before_each_step(patch, action):
    def watched(step):
        return lambda *arguments, **options: action() or step(*arguments, **options)

    for name in ("fsync", "replace", "unlink", "rmdir"):
        patch.setattr(os, name, watched(getattr(os, name)))


@pytest.mark.parametrize("runs", RUNS.values(), ids=RUNS)
def test_a_kill_at_any_step_leaves_one_set_that_a_reader_or_a_writer_completes(runs, monkeypatch):
    (old, new), remains = both_sets(*runs), []
    shutil.copytree("before", "out")
    with monkeypatch.context() as patch:
        # A killed process cleans nothing up, so it leaves what the folder holds at that moment.
        before_each_step(patch, lambda: remains.append(shutil.copytree("out", f"{len(remains)}")))
        write("out", "new", *runs[1])
    outcomes = set()
    for folder in remains:
        seen = content(folder, "[!.]*")
        unfinished = seen.pop("jaxmarkup-unfinished", None) is not None
        assert seen.items() <= old.items() or seen.items() <= new.items()
        assert "result.jaxmarkup" in seen or "result.jaxmarkup" not in old
        assert unfinished or seen in (content("before", "[!.]*"), content("after", "[!.]*"))
        shutil.copytree(folder, written := f"{folder}-written")
        assert Saved(result=Path(folder)).file.suffix == ".jaxmarkup"
        assert content(folder, "[!.]*") in (content("before", "[!.]*"), content("after", "[!.]*"))
        opened(written, "new", *runs[1])
        assert content(written) in (old, new)
        outcomes.add((unfinished, content(written) == new))
    assert outcomes >= {(False, False), (True, True)}


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("runs", RUNS.values(), ids=RUNS)
def test_a_failure_at_any_step_leaves_the_old_set_or_the_new(runs, error, monkeypatch):
    (old, new), outcomes = both_sets(*runs), []
    for failing in itertools.count():
        out, steps, message = shutil.copytree("before", f"{failing}"), itertools.count(), ""

        def fail(steps=steps, failing=failing):
            if next(steps) == failing:
                raise error

        with monkeypatch.context() as patch:
            before_each_step(patch, fail)
            try:
                write(out, "new", *runs[1])
            except (InputError, KeyboardInterrupt) as stopped:
                message = str(stopped)
        if "is unfinished" in message:
            opened(out, "new", *runs[1])
            assert content(out) == new
        assert content(out) in ([old] if "Nothing in it has changed" in message else [old, new])
        outcomes.append(content(out) == new)
        if next(steps) <= failing:
            break
    assert outcomes.count(False) > 5 and outcomes.count(True) > 5


def test_a_release_waits_for_a_locked_file_of_an_earlier_run(monkeypatch):
    earlier, later = RUNS["into a release"]
    _, new = both_sets(earlier, later)
    unlink = Path.unlink

    def locked(path, **options):
        if path.name == "firms.csv":
            raise PermissionError(13, "Permission denied", str(path))
        unlink(path, **options)

    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"unfinished.*firms\.csv"):
        patch.setattr(Path, "unlink", locked)
        write("before", "new", *later)
    assert set(content("before", "[!.]*")) == {"firms.csv", "jaxmarkup-unfinished"}
    opened("before", "new", *later)
    assert content("before") == new


def test_a_release_keeps_nothing_that_a_killed_run_of_another_kind_set_aside():
    Path("out/.jaxmarkup-aside-fit-0").mkdir(parents=True)
    Path("out/.jaxmarkup-aside-fit-0/observations.csv").write_text("firm")
    write("out", "new", ["aggregates"], True)
    assert not list(Path("out").rglob("observations.csv"))


def test_what_happens_to_the_folder_during_the_work_costs_no_file():
    write("out", "old", ["estimates"], False)
    folder, table = opened("out", "new", ["estimates", "groups"], False), pd.DataFrame({"a": [1]})
    Path("out/groups.csv").write_text("mine")
    Path("new.csv").unlink()
    result = SimpleNamespace(save=lambda path: write_file(path, "new"))
    folder.write({"estimates": table, "groups": table}, result)
    assert Path("out/groups.csv").read_text() == "mine"
    assert Path("out/fit-groups.csv").read_text() == "a\n1\n"
