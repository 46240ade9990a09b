"""Cards as text: at the terminal, and as what Python prints."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from uqflow.console.terminal import print_table
from uqflow.display.blocks import ENDS, Card, Statement, Table
from uqflow.display.verdict import Finding, Verdict

_HEADERS = {"lower": "90% from", "upper": "to"}


def print_card(card: Card) -> None:
    for number, table in enumerate(card.tables):
        frame = table.frame.astype(object).where(table.frame.notna(), None)
        header = [frame.index.name or "", *frame.rename(columns=_HEADERS).columns]
        print_table("" if number else card.title, header, frame.itertuples())
    print(*_sentences(card), sep="\n", end="\n\n")


def as_text(card: Card) -> str:
    return "\n".join([card.title, *(str(each.frame) for each in card.tables), *_sentences(card)])


def cards_in(summary: Mapping[str, Any]) -> Iterator[Card]:
    """The answers in a summary.json: each part that has statistics and a verdict."""
    for name, part in summary.items():
        if not isinstance(part, Mapping):
            continue
        if not isinstance(check := part.get("validation"), Mapping) or "verdict" not in check:
            yield from cards_in(part)
            continue
        title, rows = part.get("event", name), part.get("statistics", {})
        if drivers := part.get("drivers"):  # a field's statistics have a file of their own
            kind, rows = [*drivers.items()][-1]
            title = f"{name} as a whole: {kind} share"
        verdict = Verdict(tuple(Finding(name, check["verdict"], text) for text in check["reasons"]))
        yield Card(
            title, verdict, [Table(pd.DataFrame.from_dict(rows, "index").reindex(columns=ENDS))]
        )


def _sentences(card: Card) -> list[str]:
    statements = ("".join(each.parts) for each in card.blocks if isinstance(each, Statement))
    return [*statements, str(card.verdict)]
