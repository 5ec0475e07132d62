"""The manual's examples and the notebooks run."""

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
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These fit at most least squares. The other pages compile models of their own.
QUICK = {
    "command-line",
    "data",
    "differentiating",
    "economies",
    "inference",
    "markups",
    "pooled",
    "posterior",
    "python",
    "results",
    "saved-results",
    "scale",
    "switching",
}
BLOCK = re.compile(r"(<!-- needs .*?-->\n)?```(python|sh|toml)\n(.*?)```", re.S)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pages_with_examples():
    for page in PAGES:
        if BLOCK.search(page.read_text("utf-8")):
            marks = () if page.stem in QUICK else pytest.mark.slow
            yield pytest.param(page, id=page.name, marks=marks)


def run_commands(script, only_parse):
    for line in script.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        if program != "jaxmarkup":
            continue
        if only_parse:
            app.parse_args(arguments, exit_on_error=False)
        else:
            assert run(arguments) == 0, line


@pytest.mark.parametrize("page", list(pages_with_examples()))
def test_the_examples_run(page):
    """A block after `<!-- needs ... -->` is only parsed: it wants a GPU, a cluster or the like."""
    names = {"__name__": "__main__"}
    with warnings.catch_warnings(action="ignore", category=jm.JaxmarkupWarning):
        for needs, language, code in BLOCK.findall(page.read_text("utf-8")):
            if language == "python":
                program = compile(code, page.name, "exec")
                if not needs:
                    exec(program, names)
            elif language == "toml":
                Path("run.toml").write_text(code)
            else:
                run_commands(code, only_parse=bool(needs))


@pytest.mark.slow
@pytest.mark.parametrize(
    "file", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda file: file.name
)
def test_the_notebook_runs_and_plots_without_a_warning(file):
    notebook = nbformat.read(file, as_version=4)
    NotebookClient(notebook, timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output["text"] for output in outputs if output.get("name") == "stderr"]


@pytest.mark.parametrize("page", sorted(ROOT.glob("*.md")), ids=lambda page: page.name)
def test_links_into_the_manual_lead_somewhere(page):
    """MkDocs checks the links within the manual, but never sees these pages."""
    links = re.findall(r"\]\((?!http)([\w./-]+)(?:#([\w-]+))?\)", page.read_text("utf-8"))
    for path, anchor in links:
        assert (ROOT / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{path}#{anchor}"
