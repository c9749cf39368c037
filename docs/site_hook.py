"""Builds the site in the repository's layout, so that one relative link works in both."""

import importlib
import json
import re
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
PUBLIC_MODULES = ("rainscalegan", "rainscalegan.scores", "rainscalegan.plots")
PUBLISHED = (
    "README.md",
    "LICENSE",
    "CITATION.cff",
    "docs/*.md",
    "docs/site.css",
    "docs/**/*.png",
    "docs/*.ipynb",
    "docs/course/*.ipynb",
    "examples/*.py",
    "figures/**/*.*",
    "rainscalegan/datasets/sample/NOTICE",
)
_FORMULA = re.compile(r"(\$\$?)([^$]+)\1")


class RepositoryFile(File):
    """Notebooks and examples become pages too, since a browser would only download them."""

    def is_documentation_page(self) -> bool:
        return self.src_uri.endswith((".md", ".ipynb", ".py"))


class DoctestExamples(griffe.Extension):
    """Griffe shows a doctest as code only under the heading "Examples", in the plural."""

    def on_instance(self, *, obj: griffe.Object, **kwargs: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    of_theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = sorted(path.relative_to(ROOT) for pattern in PUBLISHED for path in ROOT.glob(pattern))
    ours = [
        RepositoryFile(path.as_posix(), str(ROOT), config.site_dir, config.use_directory_urls)
        for path in paths
    ]
    return Files([*of_theme, *ours])


def on_page_markdown(markdown: str, page: Page, **kwargs: Any) -> str:
    path = Path(page.file.src_uri)
    if path.suffix == ".ipynb":
        return "\n\n".join(map(_cell, json.loads(markdown)["cells"]))
    if path.suffix == ".py":
        return f"# {path.name}\n\n{_fenced(markdown, 'python')}"
    if path == Path("docs/reference.md"):
        return "\n\n".join([markdown, *map(_reference, PUBLIC_MODULES)])
    return markdown


def _reference(module: str) -> str:
    names = importlib.import_module(module).__all__
    return "\n\n".join([f"## `{module}`", *(f"::: {module}.{name}" for name in names)])


def _cell(cell: dict[str, Any]) -> str:
    source = "".join(cell["source"])
    if cell["cell_type"] != "code":
        return _FORMULA.sub(_as_mathml, source)
    return "\n\n".join([_fenced(source, "python"), *map(_output, cell["outputs"])])


def _as_mathml(found: re.Match) -> str:
    """Browsers draw MathML by themselves, so the site needs no script from elsewhere."""
    formula = convert(found[2], display="block" if found[1] == "$$" else "inline")
    # Markdown must not take a formula's stars, bars and underscores for its own.
    formula = re.sub(r"[*_|\[\]]", lambda sign: f"&#{ord(sign[0])};", formula)
    # Without the span, a formula at the start of a line would end its paragraph.
    return formula if found[1] == "$$" else f"<span>{formula}</span>"


def _output(output: dict[str, Any]) -> str:
    data = output.get("data", {})
    for kind in ("image/png", "image/jpeg"):
        if kind in data:
            encoded = "".join(data[kind]).replace("\n", "")
            return f'<img alt="The output of the cell above" src="data:{kind};base64,{encoded}">'
    text = "".join(output.get("text", data.get("text/plain", "")))
    text = re.sub(r"\x1b\[[\d;]*m", "", text)  # Keras colours its summaries.
    return _fenced(text, "text") if text.strip() else ""


def _fenced(text: str, language: str) -> str:
    return f"````{language}\n{text.rstrip()}\n````"
