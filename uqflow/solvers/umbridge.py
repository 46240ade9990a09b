"""A model on a UM-Bridge server (protocol 1.0) as a solver."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array
from uqflow.errors import (
    InputError,
    SolverError,
    SolverUnavailableError,
    UqflowWarning,
    listing,
    require_choice,
    suggestion,
)
from uqflow.solvers import remote
from uqflow.solvers.checks import section
from uqflow.solvers.field_span import Extent, FieldSpan, extents_in, spans_identity, spans_of
from uqflow.solvers.interface import Solution, Solver, Vector
from uqflow.solvers.kinds import SolverSettings, StudyContext

_QUERY_SECONDS = 30


class _Place(NamedTuple):
    """Where an output stands in the model's answer."""

    vector: int
    entry: int  # the first
    span: FieldSpan | None  # of a field


class UMBridge:
    """A model on a UM-Bridge server. The inputs fill its input vectors in order.

    Each output's gradient is one more solve. That of a field needs ApplyJacobian, and is one for
    each continuous input. The server is first contacted when it is needed.

    Args:
        url: The server's address, with http:// or https://.
        name: The model's. It may be left out if the server has only one.
        outputs: Names for the model's outputs, in their order.
        fields: Those of `outputs` that are a whole output vector each. A dict gives each one's
            length, or its coordinates or their file; a field may then be a part of a vector.
        config: What is sent as `config` with each request.
        time_limit: Seconds to wait for a run. It cannot end the work on the server.

    Examples:
        >>> solver = uq.solvers.UMBridge("http://localhost:4242", "forward", config={"level": 2})
    """

    def __init__(
        self,
        url: str,
        name: str | None = None,
        *,
        outputs: Sequence[str] | None = None,
        fields: Sequence[str] | Mapping[str, Extent] = (),
        config: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise InputError(f"url must start with http:// or https://, but is {url!r}")
        self.url, self.name, self.outputs = url.rstrip("/"), name, outputs
        self.config = dict(config or {})
        self.fields = [fields] if isinstance(fields, str) else list(fields)
        if self.fields and not outputs:
            raise InputError("with fields, outputs must name the model's outputs, in their order")
        for field in self.fields:
            require_choice("fields: output", field, outputs or ())
        self._spans = spans_of(fields, self.fields) if isinstance(fields, Mapping) else {}
        self.discrete: tuple[int, ...] = ()  # the inputs without a derivative; a study fills it in
        self.time_limit = None if time_limit == inf else time_limit  # a socket refuses infinity

    @property
    def identity(self) -> str:
        fields = spans_identity(self._spans) or "".join(
            f" {name}[]" for name in sorted(self.fields)
        )
        return json.dumps([self.name, self.config], sort_keys=True) + fields

    def max_cost(self, gradient: bool) -> float:
        places = self._places.values()
        return 1 + sum(map(self._gradient_cost, places)) if gradient else 1

    def check(self, names: Sequence[str], points: Array) -> None:
        """Refuse a model that cannot take these inputs."""
        self._require_inputs(points.shape[1])

    def explain(self, folder: Path | None) -> str:
        """What is asked of the server, and where each output stands in its answer."""
        request = [
            f"{self.url}/Evaluate, model {self._model!r}, config {json.dumps(self.config)}",
            f"the inputs, in order, fill vectors of sizes {self._input_sizes}",
        ]
        read = []
        for name, (vector, i, span) in self._places.items():
            entries = f"entries {i + 1} to {i + span.length}" if span else f"entry {i + 1}"
            read.append(f"{name}: {entries} of output vector {vector + 1}")
        return "\n".join([section("Request", request), section("Read", read)])

    def solve(self, x: ArrayLike, gradient: bool = False) -> Solution:
        point = np.asarray(x, dtype=float).ravel()
        self._require_inputs(point.size)
        vectors = [part.tolist() for part in np.split(point, np.cumsum(self._input_sizes)[:-1])]
        places = self._places
        answer = self._compute("Evaluate", self._output_sizes, input=vectors)
        parts = np.split(answer, np.cumsum(self._output_sizes)[:-1])
        values: dict[str, Any] = {}
        has_number = False
        for name, (vector, i, span) in places.items():
            own = parts[vector][i : i + (span.length if span else 1)]
            values[name] = span.field(own) if span else own.item()
            has_number |= bool(np.isfinite(own).any())
        slopes = {
            name: self._gradient(vectors, place)
            for name, place in places.items()
            if gradient and has_number and self._gradient_cost(place)
        }
        cost = 1 + sum(self._gradient_cost(places[name]) for name in slopes)
        if self.outputs is None and len(values) == 1:
            (name,) = values
            return Solution(values[name], slopes.get(name), cost=cost)
        return Solution(values, slopes or None, cost=cost)

    def _require_inputs(self, count: int) -> None:
        if (taken := sum(self._input_sizes)) != count:
            raise SolverUnavailableError(f"the model takes {taken} inputs, not {count}")

    def _gradient_cost(self, place: _Place) -> int:
        """In solves; 0 if it cannot be had. An adjoint for each entry of a field is too dear."""
        continuous = sum(self._input_sizes) - len(self.discrete)
        if place.span:
            return continuous * bool(self._support.get("ApplyJacobian"))
        return int(bool(continuous and self._support.get("Gradient")))

    def _gradient(self, vectors: list[list[float]], place: _Place) -> Array:
        """That of one output: (d,), or (m, d) for a field. If it fails, the value stays."""
        (vector, entry, span), length = place, self._output_sizes[place.vector]
        slopes = np.full((span.length if span else 1, sum(self._input_sizes)), np.nan)
        try:
            for index, size in enumerate(self._input_sizes):
                start = sum(self._input_sizes[:index])
                wanted = [i for i in range(size) if start + i not in self.discrete]
                picked: dict[str, Any] = {"input": vectors, "outWrt": vector, "inWrt": index}
                if span:
                    for i in wanted:
                        column = self._compute(
                            "ApplyJacobian", [length], vec=_unit(i, size), **picked
                        )
                        slopes[:, start + i] = column[entry : entry + span.length]
                elif wanted:
                    row = self._compute("Gradient", [size], sens=_unit(entry, length), **picked)
                    slopes[0, np.add(start, wanted)] = row[wanted]
        except SolverUnavailableError:
            raise
        except SolverError as error:
            warnings.warn(f"a run goes without its gradient: {error}", UqflowWarning, stacklevel=2)
            slopes[:] = np.nan
        return slopes if span else slopes[0]

    @property
    def _places(self) -> dict[str, _Place]:
        """The outputs take the entries of the model's vectors in order."""
        sizes, places, vector, entry = self._output_sizes, {}, 0, 0
        numbered = [f"output {i + 1}" for i in range(sum(sizes))]
        wanted = self.outputs or numbered
        # A default name says itself which entry it is.
        names = numbered if not self.fields and set(wanted) <= set(numbered) else wanted
        if not self.fields and len(names) > sum(sizes):
            raise SolverUnavailableError(f"the model has {sum(sizes)} outputs, not {len(names)}")
        misfit = SolverUnavailableError(
            f"the outputs {listing(names)} do not fill the model's vectors of sizes {sizes}; check "
            "their order, and the fields' lengths"
        )
        for name in names:
            while vector < len(sizes) and entry == sizes[vector]:
                vector, entry = vector + 1, 0
            if vector == len(sizes):
                raise misfit
            span = self._spans.get(name, FieldSpan(sizes[vector]) if name in self.fields else None)
            places[name] = _Place(vector, entry, span)
            entry += span.length if span else 1
            if entry > sizes[vector] or (span and span.length < 2):
                raise misfit
        # Were a length wrong, a field would be cut short, or the next output be one of its entries.
        if any(at.span and at.vector == vector for at in places.values()) and entry < sizes[vector]:
            raise misfit
        return {name: places[name] for name in wanted}

    @cached_property
    def _model(self) -> str:
        models = self._query("Info", None, "models")
        if self.name is None and len(models) > 1:
            raise SolverUnavailableError(
                f"{self.url} has several models; name one of {listing(map(repr, models))}"
            )
        name = models[0] if self.name is None and models else self.name
        if name not in models:
            raise SolverUnavailableError(
                f"{self.url} has no model {name!r}; {suggestion(name, models)}"
            )
        return str(name)

    @cached_property
    def _support(self) -> dict[str, bool]:
        return dict(self._query("ModelInfo", {"name": self._model}, "support"))

    @cached_property
    def _input_sizes(self) -> list[int]:
        return list(self._query("InputSizes", self._model_and_config, "inputSizes"))

    @cached_property
    def _output_sizes(self) -> list[int]:
        return list(self._query("OutputSizes", self._model_and_config, "outputSizes"))

    @property
    def _model_and_config(self) -> dict[str, Any]:
        return {"name": self._model, "config": self.config}

    def _query(self, path: str, body: Mapping[str, Any] | None, key: str) -> Any:
        seconds: float | None = max(_QUERY_SECONDS, self.time_limit or 0)
        if body and not self.time_limit:  # it is there, but may build a mesh to learn its sizes
            seconds = None
        try:
            return remote.request(self.url, path, body, seconds)[key]
        except (SolverError, KeyError, TypeError) as error:
            problem = error if isinstance(error, SolverError) else f"{path} gives no {key!r}"
            raise SolverUnavailableError(
                f"no UM-Bridge server answers at {self.url}: {problem}"
            ) from None

    def _compute(self, path: str, sizes: list[int], **arguments: Any) -> Vector:
        """The answer's vectors, joined. They must have these `sizes`, or entries would shift."""
        answer = remote.compute(self.url, path, self._model_and_config | arguments, self.time_limit)
        with suppress(KeyError, TypeError, ValueError):
            vectors = answer["output"] if path == "Evaluate" else [answer["output"]]
            parts = [np.array(each, dtype=float) for each in vectors]  # C++ writes NaN as null
            if [part.shape for part in parts] == [(size,) for size in sizes]:
                return np.concatenate(parts)
        raise SolverError(f"{self.url}/{path} gave no vectors of sizes {sizes}: {answer!s:.200}")


def _unit(place: int, size: int) -> list[float]:
    return [float(i == place) for i in range(size)]


class UMBridgeSettings(SolverSettings):
    """A model on a UM-Bridge server. The inputs fill its input vectors in order."""

    url: str
    """The server's address, with `http://` or `https://`."""
    model: str | None = None
    """Its name, if the server has several."""
    config: dict[str, Any] = {}
    """What is sent as `config` with each request."""
    fields: list[str] | dict[str, Any] = []
    """Those of the study's outputs that are a whole output vector each. A table gives each one's
    length, or its coordinates or their file."""

    free_to_change = ("url", "fields")  # its identity has the fields, without their files' paths

    def build(self, study: StudyContext) -> Solver:
        own: dict[str, Any] = {"config": study.expanded(self.config), "time_limit": self.time_limit}
        own["fields"] = (
            extents_in(study, self.fields) if isinstance(self.fields, dict) else self.fields
        )
        return UMBridge(self.url, self.model, outputs=study.outputs, **own)
