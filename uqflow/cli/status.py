"""`uqflow status`: where the study in a folder stands. Nothing there is locked or changed."""

import json
import re
import textwrap
import time
from collections.abc import Sequence
from pathlib import Path

from uqflow.budget.ledger import solves_spent
from uqflow.display.text import cards_in, print_card
from uqflow.errors import InputError, counted, listing
from uqflow.records.run import Run
from uqflow.records.snapshot import Snapshot
from uqflow.records.store import STORE
from uqflow.report.folder import PAGE, SUMMARY

_MOST_REASONS = 5
_MOST_LINES = 8  # of one reason
_NUMBER = re.compile(r"[-+]?\d+\.\d+(?:e[-+]?\d+)?")


def print_status(out: Path) -> None:
    if not out.is_dir():
        raise InputError(f"{out} is not a folder; give the one that was --out")
    if not (out / STORE).exists():
        if not (out / SUMMARY).exists():
            raise InputError(f"{out} holds no study: it has neither {STORE} nor {SUMMARY}")
        print(f"{out}: a report without a run store, as `uqflow analyse` leaves")
        _print_answer(out)
        return
    snapshot = Snapshot.of(out / STORE)
    state = {True: "running", False: "not running", None: "may or may not be running"}
    print(f"{out}: {state[snapshot.is_open]}, last written {_ago(snapshot.written)}")
    spent, budget = solves_spent(snapshot.runs, snapshot.facts), snapshot.facts.get("budget")
    print(f"solves: {spent:g} spent" + ("" if budget is None else f" of a budget of {budget:g}"))

    # A run that is told to the study stays pending. One that it makes itself is not marked.
    pending = [run for run in snapshot.runs if run.is_pending or not run.attempts]
    ended = [run for run in snapshot.runs if run.attempts and not run.is_pending]
    failed = [run for run in ended if not run.succeeded]
    print(f"runs: {len(ended) - len(failed)} done, {len(failed)} failed, {len(pending)} pending")
    for level in sorted(levels) if len(levels := {run.level for run in snapshot.runs}) > 1 else ():
        over, bad, due = (sum(r.level == level for r in each) for each in (ended, failed, pending))
        print(f"  level {level}: {over - bad} done, {bad} failed, {due} pending")
    if added := sum(run.is_added for run in ended):
        print(f"  {counted(added, 'run')} came from outside the budget")
    if asked := [run.number for run in pending if run.is_pending]:
        print(f"  asked for and not yet told: {listing(asked)}")
    _print_failures(failed)
    _print_answer(out, len(ended), goes_on=bool(pending or snapshot.is_open))


def _print_failures(failed: Sequence[Run]) -> None:
    """The commonest reasons, each in the words of its first run."""
    alike: dict[str, list[Run]] = {}
    for run in failed:
        first_line = str(run.attempts[-1].failure).partition("\n")[0]
        alike.setdefault(_NUMBER.sub("", first_line), []).append(run)
    groups = sorted(alike.values(), key=len, reverse=True)
    for runs in groups[:_MOST_REASONS]:
        lines = str(runs[0].attempts[-1].failure).splitlines()
        if len(lines) > _MOST_LINES:  # a log ends with what went wrong
            lines[_MOST_LINES // 2 : -_MOST_LINES // 2] = ["    ..."]
        others = f", and likewise {listing(run.number for run in runs[1:])}" * (len(runs) > 1)
        print(f"\nRun {runs[0].number} failed{others}:")
        print(textwrap.indent("\n".join(lines), "  "))
    if rest := sum(map(len, groups[_MOST_REASONS:])):
        print(f"\n{counted(rest, 'more run')} failed for other reasons.")


def _print_answer(out: Path, runs_now: int = 0, *, goes_on: bool = False) -> None:
    """What the last report says. No surrogate is fitted, as that would take a study's cores."""
    path = out / SUMMARY
    if not path.exists():
        print("\nThere is no answer yet. One is written when the study ends.")
        return
    try:
        summary = json.loads(path.read_bytes())
        runs, stopped = int(summary["runs"]), summary["stopped"]
        cards = [*cards_in(summary)]
    except (ValueError, LookupError, TypeError, AttributeError):
        print(f"\nThere is no answer to show: {path} is damaged, or is not uqflow's.")
        return
    print(f"\nThe last answer, written {_ago(path.stat().st_mtime)} from {counted(runs, 'run')}.")
    if runs_now > runs:
        print(f"It leaves out {counted(runs_now - runs, 'later run')}.")
    print()
    for card in cards:
        print_card(card)
    if runs_now <= runs and not goes_on:
        print(stopped)
    if (out / PAGE).exists():
        print(f"report: {out / PAGE}")


def _ago(then: float) -> str:
    seconds = max(time.time() - then, 0)  # a network disk may have another clock
    for unit, size in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * size:
            return f"{counted(seconds // size, unit)} ago"
    return f"{counted(seconds // 1, 'second')} ago"
