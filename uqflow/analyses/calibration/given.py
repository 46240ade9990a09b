"""The measurements of one output, as the user has given them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqflow.analyses.calibration.measured import Measured, short_runs
from uqflow.arrays import Array, as_floats
from uqflow.arrays.labels import labelled, order_of
from uqflow.errors import InputError, counted, listing
from uqflow.limits import MOST_MEASUREMENTS
from uqflow.records.grids import index_shape
from uqflow.records.table import RunTable
from uqflow.solvers.field import Field


@dataclass(frozen=True)
class Given:
    """The measurements of one output, or of several that have no names."""

    subject: str
    values: Array
    places: Array | None = None  # (p, k)
    axes: tuple[str, ...] = ()  # (k,), if they have names
    errors: Array | None = None  # like `values`

    @classmethod
    def of(cls, given: Any, subject: str) -> "Given":
        values = as_floats(subject, given.values if isinstance(given, Field) else given)
        if np.isinf(values).any():
            raise InputError(f"{subject} has an infinite value; give NaN for one that is missing")
        if not isinstance(given, Field) or given.coordinates is None:
            return cls(subject, values)
        where = f"the coordinates of {subject}"
        columns = labelled(given.coordinates) or []
        coordinates: Any = [each for _, each in columns] or given.coordinates
        places = as_floats(where, coordinates)
        places = places.T if columns else places.reshape(len(np.atleast_1d(places)), -1)
        if places.ndim != 2 or values.shape[-1:] != places.shape[:1] or values.ndim > 2:
            raise InputError(f"{subject} has the shape {values.shape}, but {where} {places.shape}")
        if not np.isfinite(places).all():
            raise InputError(f"{where} must all be finite")
        return cls(subject, values, places, tuple(name for name, _ in columns))

    def of_output(self, name: str, table: RunTable) -> Measured:
        if name in table.outputs:
            if self.places is not None or self.values.ndim > 1:
                raise InputError(
                    f"{self.subject} is a field, but the solver's {name!r} is a number"
                )
            return Measured.of_numbers(name, [name], self.values, self.errors)
        field = table.fields[name]
        if self.places is None:
            shape, size = self.values.shape, len(field.coordinates)
            own = index_shape(field.coordinates, field.coordinate_names) or ()
            if len(own) > 1 and shape[-1:] != (size,) and shape[-len(own) :] != own:
                raise InputError(f"{self.subject} has the shape {shape}, but the solver's {own}")
            if size not in (self.values.size, np.prod(shape[1:])):
                raise (short_runs(field) if shape[-1:] > (size,) else InputError)(
                    f"{self.subject} has the shape {shape}, but the solver's {name!r} has {size} "
                    f"entries. Say where each was measured, by {listing(field.coordinate_names)}"
                )
            return Measured.of_field(name, field, None, self.values, self.errors)
        places, wanted = self.places, field.coordinate_names
        if places.shape[1] != len(wanted):
            has = counted(places.shape[1], "coordinate")
            raise InputError(f"{self.subject} has {has}, but the solver's has {listing(wanted)}")
        if self.axes:
            places = places[:, order_of(self.subject, self.axes, wanted)]
        return Measured.of_field(name, field, places, self.values, self.errors)


def require_few_enough(parts: Sequence[Array], subject: str) -> None:
    count = sum(np.isfinite(each).sum() for each in parts)
    if not count:
        raise InputError(f"{subject} has no measurement")
    if count > MOST_MEASUREMENTS:
        raise InputError(f"{subject} has {count:,} numbers; the limit is {MOST_MEASUREMENTS:,}")
