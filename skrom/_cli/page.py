"""A page as a list of blocks, and its two forms: text for a terminal, and a report.

A report is one HTML file that needs no other file, no script and no network.
"""

import base64
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from html import escape
from typing import NamedTuple

from .. import __version__
from .._plots.layout import Row

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 1000px;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; break-after: avoid; }
img { max-width: 100%; }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .9rem .2rem 0; text-align: left; border-bottom: 1px solid #eee; }
th, td { overflow-wrap: break-word; vertical-align: top; }
.wide { overflow-x: auto; font-size: 14px; }
pre { background: #f5f5f5; padding: .8rem; white-space: pre-wrap; }
.doubt { color: #b3261e; }
.note { color: #555; }
.wide td:not(:last-child) { white-space: nowrap; }
"""


class Text(NamedTuple):
    """A terminal gets only the blocks that have no style, and no code."""

    text: str | Sequence[str]  # several make a list
    style: str = ""  # or "note" or "doubt"
    tag: str = "p"  # or "h2", "h3" or "pre"


class Table(NamedTuple):
    head: list[str]
    rows: list[list[str]]  # a row of two cells is a remark that runs across the columns
    style: str = ""


class Picture(NamedTuple):
    rows: list[Row]
    description: str
    file: str = ""  # its name, if it also stands beside the report


class Folded(NamedTuple):
    summary: str
    blocks: "list[Block]"


Block = Text | Table | Picture | Folded


def heading(text: str, level: int = 2) -> Text:
    return Text(text, tag=f"h{level}")


def warnings_section(warnings: list[str]) -> list[Block]:
    return [Text("Warnings", "note", "h2"), Text(warnings, "doubt")] * bool(warnings)


def for_terminal(blocks: Iterable[Block]) -> str:
    lines = []
    for block in blocks:
        if isinstance(block, Table) and not block.style:
            rows = [block.head, *block.rows]
            columns = zip(*(row for row in rows if len(row) == len(block.head)), strict=True)
            widths = [max(map(len, column)) for column in columns]
            lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        elif isinstance(block, Text) and not block.style and block.text and block.tag != "pre":
            lines += [""] * (block.tag != "p")
            lines += [block.text] if isinstance(block.text, str) else block.text
    return "\n".join(lines)


def with_report(title: str, blocks: list[Block], files: dict[str, bytes]) -> dict[str, bytes]:
    """The files, the report and its pictures. `--force` knows skrom's own by the page's end."""
    files = dict(files)
    # Pillow scales and compresses one picture on another core while Python lays out the next.
    with ThreadPoolExecutor(2) as pool:
        body = list(pool.map(lambda block: _html(block, files), blocks))
    lines = [
        "<!doctype html>",
        '<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>",
        f"<body><h1>{escape(title)}</h1>",
        *filter(None, body),
        _html(Folded("Files beside this report", [Text(sorted(files), "note")]), files),
        f'<p class="note">Made by skrom {__version__}.</p>',
        "</body></html>\n",
    ]
    return files | {"report.html": "\n".join(lines).encode(errors="replace")}


def _html(block: Block, files: dict[str, bytes]) -> str:
    """A picture that has a name is added to the files."""
    if isinstance(block, Picture):
        from .._plots.raster import as_png  # a terminal need not wait for Pillow

        content = as_png(block.rows)
        files |= {block.file: content} if block.file else {}
        source = "data:image/png;base64," + base64.b64encode(content).decode()
        return f'<img src="{source}" alt="{escape(block.description)}">'
    if isinstance(block, Folded):
        inside = "".join(_html(own, files) for own in block.blocks)
        return f"<details><summary>{escape(block.summary)}</summary>{inside}</details>"
    if isinstance(block, Table):
        rows = [_each("th", block.head), *(_each("td", cells) for cells in block.rows)]
        return f'<div class="wide"><table><tr>{"</tr><tr>".join(rows)}</tr></table></div>'
    if not block.text:
        return ""
    if not isinstance(block.text, str):
        return f'<ul class="{block.style}">{_each("li", block.text)}</ul>'
    style = f' class="{block.style}"' * (block.tag == "p")
    return f"<{block.tag}{style}>{escape(block.text)}</{block.tag}>"


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
