"""Summaries as small HTML tables."""

import html
from collections.abc import Iterable

#: The classes by which MathJax 2 and 3 leave an element alone.
_NO_TEX = "tex2jax_ignore mathjax_ignore"
_CELL = 'style="text-align: left; white-space: pre-wrap"'


def _plain(text: str) -> str:
    """A front end that looks for TeX all the same finds no pair of signs in one element."""
    return html.escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def table(title: str, rows: Iterable[tuple[str, str]]) -> str:
    """Whatever the words are, they show as plain text."""
    lines = (
        f"<tr><th {_CELL}>{_plain(name)}</th><td {_CELL}>{_plain(text)}</td></tr>"
        for name, text in rows
    )
    head = f'<tr><th colspan="2" {_CELL}>{_plain(title)}</th></tr>'
    return f'<table class="{_NO_TEX}"><thead>{head}</thead><tbody>{"".join(lines)}</tbody></table>'
