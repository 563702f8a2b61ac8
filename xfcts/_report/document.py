"""A titled list of tables and notes, as plain text and as HTML."""

import textwrap
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_WIDTH = 96


class Table(NamedTuple):
    """The first column is text, and the others are aligned right."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Summary(str):
    """Text that prints as a table, and that a notebook shows as HTML."""

    _html: str

    @classmethod
    def of(
        cls, title: str, lead: Sequence[str], tables: Sequence[Table], notes: Sequence[str]
    ) -> "Summary":
        """`lead` holds the paragraphs under the title; an empty one is left out."""
        title, lead = _printable(title), [paragraph for paragraph in lead if paragraph]
        blocks = [
            f"{title}\n{'=' * min(len(title), _WIDTH)}\n{_wrap(lead[0])}",
            *map(_wrap, lead[1:]),
        ]
        blocks += [_text_table(table) for table in tables]
        blocks += ["\n".join(_wrap(note, "- ") for note in notes)] if notes else []
        summary = cls("\n\n".join(blocks))
        items = "".join(f"<li>{escape(note)}</li>" for note in notes)
        paragraphs = "".join(f"<p>{escape(paragraph)}</p>" for paragraph in lead)
        summary._html = (
            f"<div><h4>{escape(title)}</h4>{paragraphs}"
            f"{''.join(map(_html_table, tables))}<ul>{items}</ul></div>"
        )
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        # The classes keep a notebook from reading dollar signs in users' names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{self._html}</div>'


def _printable(text: str) -> str:
    """Users' names may hold control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _wrap(text: str, bullet: str = "") -> str:
    indent = " " * len(bullet)
    return textwrap.fill(
        _printable(text),
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )


def _text_table(table: Table) -> str:
    rows = [[_printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )
    return "\n".join([_wrap(table.caption), *lines] if table.caption else lines)


def _html_table(table: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        sides = ["left", *["right"] * (len(cells) - 1)]
        pairs = zip(cells, sides, strict=True)
        tagged = (f'<{tag} style="text-align: {side}">{escape(c)}</{tag}>' for c, side in pairs)
        return f"<tr>{''.join(tagged)}</tr>"

    caption = (
        f'<caption style="caption-side: top; text-align: left">{escape(table.caption)}</caption>'
    )
    body = "".join(row(cells, "td") for cells in table.rows)
    return f"<table>{caption}<thead>{row(table.header, 'th')}</thead><tbody>{body}</tbody></table>"
