"""What MkDocs does beyond plain Markdown: the menu, the reference, the equations."""

import html
import re
import sys
import types
from pathlib import Path

from latex2mathml.converter import convert

import jaxmarkup

# The reference is made by importing every module, and importing this one runs the command.
sys.modules["jaxmarkup.__main__"] = types.ModuleType("jaxmarkup.__main__")

_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_config(config):
    """The menu is the index's list of pages, so that there is only one."""
    index = Path(config.docs_dir, "index.md").read_text("utf-8")
    config.nav = ["index.md"]
    for part in index.split("\n## ")[1:]:
        pages = re.findall(r"^- \[(.*)\]\((.*)\)", part, re.M)
        config.nav.append({part.splitlines()[0]: [{title: path} for title, path in pages]})
    return config


def on_page_markdown(markdown, **_):
    """Every public name gets its entry, so that no list has to be kept."""
    listed = {
        "jaxmarkup": [name for name in jaxmarkup.__all__ if name != "economics"],
        "jaxmarkup.economics": jaxmarkup.economics.__all__,
    }
    for package, names in listed.items():
        module = jaxmarkup if package == "jaxmarkup" else jaxmarkup.economics
        entries = (
            f"::: {getattr(module, name).__module__}.{name}\n"
            "    options: {show_root_full_path: false}\n"
            for name in sorted(names, key=str.lower)
        )
        markdown = markdown.replace(f"<!-- reference of {package} -->", "\n".join(entries))
    return markdown


def on_page_content(content, **_):
    """As MathML, which browsers draw with no script and no network."""
    return _MATH.sub(
        lambda found: convert(
            html.unescape(found[2]), display="block" if found[1] == "div" else "inline"
        ),
        content,
    )
