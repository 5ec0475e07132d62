"""The manual's examples and the notebooks run, and the reference misses nothing."""

import re
import shlex
import warnings
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import jaxmarkup as jm
from jaxmarkup.cli.app import app, run

ROOT = Path(__file__).parents[1]
# Each notebook comes after the page whose compiled programs it shares.
ORDER = {
    "after-the-fit": "quick-start",
    "hall": "exporter-markups",
    "multi-product": "multi-product",
    "robust": "robust-markups",
    "pricing": "dynamic-pricing",
    "joint-demand": "production-and-demand",
    "monte-carlo": "monte-carlo",
    "differentiating": "differentiating",
}
# These run what their pages have run.
SLOW = [f"{name}.ipynb" for name in ORDER.values()]
# And these compile many programs that no other test shares.
SLOW += [
    f"{name}.md"
    for name in ("first-run", "monte-carlo", "robust", "pricing", "production-functions")
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FILES = [
    file
    for page in PAGES
    for file in (
        page,
        *([ROOT / "notebooks" / f"{ORDER[page.stem]}.ipynb"] if page.stem in ORDER else []),
    )
    if file.suffix == ".ipynb" or "```" in file.read_text("utf-8")
]


def run_page(page):
    """A block after `<!-- needs ... -->` is only parsed: it wants a GPU, a cluster or the like."""
    names = {"__name__": "__main__"}
    blocks = re.findall(r"(<!-- needs .*?-->\n)?```(\w+)\n(.*?)```", page.read_text("utf-8"), re.S)
    for needs, language, code in blocks:
        if language == "python":
            program = compile(code, page.name, "exec")
            if not needs:
                exec(program, names)
        elif language == "toml":
            Path("run.toml").write_text(code)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True) or [""]
                if program == "jaxmarkup" and needs:
                    app.parse_args(arguments, exit_on_error=False)
                elif program == "jaxmarkup":
                    assert run(arguments) == 0, line


def run_notebook(file):
    notebook = nbformat.read(file, as_version=4)
    NotebookClient(notebook, timeout=600).execute()
    outputs = [own for cell in notebook.cells for own in cell.get("outputs", [])]
    assert any("image/png" in own.get("data", {}) for own in outputs)
    assert not [own["text"] for own in outputs if own.get("name") == "stderr"]


@pytest.mark.parametrize(
    "file",
    [
        pytest.param(file, id=file.name, marks=[pytest.mark.slow] * (file.name in SLOW))
        for file in FILES
    ],
)
def test_it_runs(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.JaxmarkupWarning)
        (run_notebook if file.suffix == ".ipynb" else run_page)(file)


def test_no_notebook_is_left_out():
    assert set(ORDER.values()) == {own.stem for own in (ROOT / "notebooks").glob("*.ipynb")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else []
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings
        ]
