"""MkDocs hooks: the README is the front page, and formulas become MathML, which needs no script."""

import html
import re
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
#: As pymdownx.arithmatex marks one.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


class PrivateConstructors(griffe.Extension):
    """Users get results from fits, and do not make them."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """Hide a constructor that takes private fields."""
        if any(one.name.startswith("_") for one in cls.parameters):
            cls.members.pop("__init__", None)


def on_files(files: Files, config: Any) -> None:
    """Add the files that lie beside docs/."""
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "LICENSE", abs_src_path=str(ROOT / "LICENSE")))


def on_page_content(page_html: str, **_: Any) -> str:
    """Render the formulas."""

    def rendered(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return FORMULA.sub(rendered, page_html)
