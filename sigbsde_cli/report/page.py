"""One HTML page that holds its figures within it."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from .tables import Table

_TITLE = "SIG-BSDE for Dynamic Risk Measures, reproduced"
_STYLE = """
body { font: 16px/1.5 sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
section { margin: 3rem 0; overflow-x: auto }
img { max-width: 100%; zoom: 0.7 }
code { background: #f2f2f2; padding: 0.2rem 0.4rem; overflow-wrap: anywhere }
table { border-collapse: collapse }
th, td { padding: 0.2rem 0.7rem; border-bottom: 1px solid #ddd; text-align: left }
nav a { margin-right: 0.6rem }
"""


@dataclass(frozen=True, eq=False)
class Section:
    name: str
    caption: str
    command: str
    content: Path | Table | str
    """A PNG file, a table, or the reason why there is neither."""


def page(sections: Sequence[Section]) -> str:
    links = " ".join(f'<a href="#s{i}">{escape(section.name)}</a>' for i, section in enumerate(sections))
    body = "".join(_section(i, section) for i, section in enumerate(sections))
    about = (
        "<p>The paper is by Agram, Rems and Rosazza Gianin (arXiv:2408.02853). "
        "ERL² is the relative L² error of Y over all paths and times.</p>"
    )
    return html_page(_TITLE, _STYLE, f"<h1>{_TITLE}</h1>\n{about}\n<nav>{links}</nav>\n{body}")


def html_page(title: str, style: str, body: str) -> str:
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{style}</style>\n</head>\n<body>\n{body}\n</body>\n</html>\n"
    )


def _section(number: int, section: Section) -> str:
    if isinstance(section.content, Path):
        data = base64.b64encode(section.content.read_bytes()).decode()
        content = f'<img alt="{escape(section.caption)}" src="data:image/png;base64,{data}">'
    elif isinstance(section.content, Table):
        content = section.content.html()
    else:
        content = f"<p><em>{escape(section.content)}</em></p>"
    return (
        f'<section id="s{number}">\n<h2>{escape(section.name)}</h2>\n{content}\n'
        f"<p>{escape(section.caption)}</p>\n<p><code>{escape(section.command)}</code></p>\n</section>\n"
    )
