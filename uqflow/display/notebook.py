"""Cards as the HTML of a notebook's cell."""

from collections.abc import Iterator, Sequence

from uqflow.display.annotations import Annotations
from uqflow.display.blocks import Block, Card, Charts, Shares, Statement, Table
from uqflow.display.rounding import percent
from uqflow.errors import counted
from uqflow.files import markup

MOST_SHOWN = 6  # cards in full; the others get a line each
_MOST_SHARES = 5


def as_html(cards: Sequence[Card], notes: Annotations, footer: Sequence[str] = ()) -> str:
    parts = [part for card in cards[:MOST_SHOWN] for part in _card(card, notes)]
    if rest := cards[MOST_SHOWN:]:
        rows = ([card.title, _in_brief(card, notes), card.verdict.headline] for card in rest)
        parts.append(markup.table(rows, [counted(len(rest), "more output"), "", ""]))
    return markup.cell(*parts, *(markup.paragraph("", line) for line in footer))


def _card(card: Card, notes: Annotations) -> Iterator[str]:
    verdict, blocks = card.verdict, [*card.blocks, *card.figures()]
    yield markup.paragraph(notes.label(card.title), notes.description(card.title))
    yield markup.paragraph(verdict.headline, " ".join(verdict.reasons), verdict.grade)
    yield from (markup.paragraph("", "".join(b.parts)) for b in blocks if isinstance(b, Statement))
    images = [image for each in blocks if isinstance(each, Charts) for image in _images(each)]
    yield markup.side_by_side(*images, markup.stacked(*(_table(each, notes) for each in blocks)))


def _table(block: Block, notes: Annotations) -> str:
    if isinstance(block, Table):
        return markup.table(([row.label, *row.cells] for row in block.rows(notes)), block.header)
    if isinstance(block, Shares):
        shares = block.shares.head(_MOST_SHARES).items()
        rows = ([name, percent(round(share, 3))] for name, share in shares)
        return markup.table(rows, ["input", block.meaning])
    return ""


def _images(charts: Charts) -> Iterator[str]:
    from uqflow.plots import figures  # Matplotlib is slow to import

    for meaning, panel in charts.panels.items():
        yield markup.image(figures.picture(panel, getattr(figures, charts.size)), meaning)


def _in_brief(card: Card, notes: Annotations) -> str:
    rows = [row for table in card.tables for row in table.rows(notes)]
    return ", ".join(f"{row.label} {row.cells[0]}" for row in rows[:2])
