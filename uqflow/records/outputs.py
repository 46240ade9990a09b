"""Which outputs the runs have, and whether a new outcome has the same ones."""

from collections.abc import Sequence

from uqflow.errors import InputError, counted, listing
from uqflow.records.run import Outcome, Run
from uqflow.solvers.field_readings import FieldReading
from uqflow.solvers.readings import Reading, default_names, position_name, position_of


def output_names(runs: Sequence[Run]) -> list[str]:
    """What to call the outputs when the user has not said."""
    runs = sorted(runs, key=lambda run: -run.level)  # a cheaper level may lack some
    found = (list(run.attempts[-1].readings) for run in runs if run.succeeded)
    if (names := next(found))[0] != position_name(0):
        return names
    # Release 0.1 stored a series or a named tuple without its labels, but in their order.
    for labels in found:
        if labels[0] != position_name(0) and len(labels) == len(names):
            return labels
    return default_names(len(names))


def require_outputs(outcome: Outcome, names: Sequence[str], are_stated: bool, subject: str) -> None:
    """Refuse an outcome whose values cannot be told to be these outputs.

    Only if the user has stated them may it have other numbers beside them. It may have fields.
    """
    found, wanted = outcome.readings, f"the study's outputs are {listing(map(repr, names))}"
    if position_name(0) in found:
        if set(names) <= set(default_names(len(found))) and (
            are_stated or len(names) == len(found)
        ):
            return
        if [position_of(name, i, len(found)) for i, name in enumerate(names)] != [
            *range(len(found))
        ]:
            raise InputError(
                f"{subject} has {counted(len(found), 'value')}, but {wanted}; name each value in "
                "its order as outputs=[...], or return a dict"
            )
        if len(found) > 1 and not are_stated:
            raise InputError(f"{subject} has no names, and {wanted}; give their order as outputs=")
    elif missing := [name for name in names if name not in found]:
        raise InputError(
            f"{subject} has {listing(map(repr, found))}, but no {missing[0]!r}; give NaN for "
            "an output that has no value"
        )
    elif not are_stated and any(isinstance(found[name], Reading) for name in found.keys() - names):
        raise InputError(f"{subject} has {listing(map(repr, found))}, but {wanted}; set outputs=")


def require_some_output(outcome: Outcome, names: Sequence[str], subject: str) -> None:
    """Of a cheaper level, which may lack some outputs if it names those that it has."""
    if position_name(0) in (found := outcome.readings):
        require_outputs(outcome, names, True, subject)
    elif found.keys().isdisjoint(names):
        has, wanted = (listing(map(repr, each)) for each in (found, names))
        raise InputError(f"{subject} has {has}, but the study's outputs are {wanted}")


def require_same_kinds(outcome: Outcome, names: Sequence[str], runs: Sequence[Run]) -> None:
    """Refuse a field for an output that is a number in the `runs`, or a number for a field."""
    for place, name in enumerate(names):
        new = _reading_in(outcome, name, place)
        earlier = (reading_of(run, name, place) for run in runs if run.succeeded)
        old = next((each for each in earlier if each and each.has_value), None)
        if old and new and new.has_value and type(old) is not type(new):
            mine, theirs = (
                f"has shape {each.values.shape}"
                if isinstance(each, FieldReading)
                else "is a number"
                for each in (new, old)
            )
            raise InputError(f"its {name!r} {mine}, but that of the earlier runs {theirs}")


def reading_of(run: Run, name: str, position: int) -> Reading | FieldReading | None:
    """What a run gave for an output: by its name or, if the solver gave none, its position."""
    return _reading_in(run.attempts[-1], name, position)


def _reading_in(outcome: Outcome, name: str, place: int) -> Reading | FieldReading | None:
    found = outcome.readings
    return found.get(name) or found.get(position_name(position_of(name, place, len(found))))
