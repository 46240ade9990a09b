"""The little HTML that a notebook shows. Whatever is not `Markup` is escaped, so text stays text.

It sets no colour of text or background, and so suits a dark theme too.
"""

from collections.abc import Iterable, Sequence

from markupsafe import Markup

_COLOURS = {"good": "#009E73", "caution": "#E69F00", "poor": "#D55E00"}


def table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> Markup:
    def row(cells: Sequence[str], tag: str) -> Markup:
        cell = Markup('<{0} style="text-align:left;padding:.2em .6em">{1}</{0}>')
        return Markup("<tr>{}</tr>").format(joined(cell.format(tag, each) for each in cells))

    head, body = row(header, "th") if header else "", joined(row(each, "td") for each in rows)
    return Markup("<table><thead>{}</thead><tbody>{}</tbody></table>").format(head, body)


def paragraph(lead: str, text: str = "", grade: str | None = None) -> Markup:
    """With a verdict's `grade`, it has a bar of that colour beside it."""
    style = f"border-left:4px solid {_COLOURS[grade]};padding-left:.7em" if grade else ""
    return Markup('<p style="{}"><strong>{}</strong> {}</p>').format(style, lead, text)


def image(address: str, meaning: str) -> Markup:
    return Markup('<img src="{}" alt="{}" style="max-width:100%">').format(address, meaning)


def side_by_side(*parts: str) -> Markup:
    style = "display:flex;flex-wrap:wrap;gap:1em;align-items:flex-start"
    return Markup('<div style="{}">{}</div>').format(style, joined(parts))


def stacked(*parts: str) -> Markup:
    return Markup("<div>{}</div>").format(joined(parts))


def joined(parts: Iterable[str]) -> Markup:
    return Markup().join(parts)


def cell(*parts: str) -> str:
    """All of an object's display. The classes keep Jupyter from taking dollar signs for maths."""
    return str(Markup('<div class="tex2jax_ignore mathjax_ignore">{}</div>').format(joined(parts)))
