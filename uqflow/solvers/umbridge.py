"""A model on a UM-Bridge server (protocol 1.0) as a solver."""

import json
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array
from uqflow.errors import (
    InputError,
    SolverError,
    SolverUnavailableError,
    UqflowWarning,
    listing,
    suggestion,
)
from uqflow.solvers import remote
from uqflow.solvers.checks import section
from uqflow.solvers.interface import Solution, Solver, Vector
from uqflow.solvers.kinds import SolverSettings, StudyContext

_QUERY_SECONDS = 30


class UMBridge:
    """A model on a UM-Bridge server. The inputs fill its input vectors in order.

    Each output's gradient is one more solve. The server is first contacted when it is needed.

    Args:
        url: The server's address, with http:// or https://.
        name: The model's. It may be left out if the server has only one.
        outputs: Names for the model's outputs, in their order.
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
        config: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise InputError(f"url must start with http:// or https://, but is {url!r}")
        self.url, self.name, self.outputs = url.rstrip("/"), name, outputs
        self.config = dict(config or {})
        self.time_limit = None if time_limit == inf else time_limit  # a socket refuses infinity

    @property
    def identity(self) -> str:
        return json.dumps([self.name, self.config], sort_keys=True)

    def max_cost(self, gradient: bool) -> float:
        outputs = self._output_count
        return 1 + outputs if gradient and self._has_gradients else 1

    def check(self, names: Sequence[str], points: Array) -> None:
        """Refuse a model that cannot take these inputs."""
        self._require_inputs(len(names))

    def explain(self, folder: Path | None) -> str:
        """What is asked of the server, and where each output stands in its answer."""
        request = [
            f"{self.url}/Evaluate, model {self._model!r}, config {json.dumps(self.config)}",
            f"the inputs, in order, fill vectors of sizes {self._input_sizes}",
        ]
        places = zip(self._names, self._output_places, strict=False)
        read = [
            f"{name}: entry {i + 1} of output vector {vector + 1}" for name, (vector, i) in places
        ]
        return "\n".join([section("Request", request), section("Read", read)])

    def solve(self, x: ArrayLike, gradient: bool = False) -> Solution:
        point = np.asarray(x, dtype=float).ravel()
        self._require_inputs(point.size)
        vectors = [part.tolist() for part in np.split(point, np.cumsum(self._input_sizes)[:-1])]
        answer = self._compute("Evaluate", self._output_sizes, input=vectors)
        values = dict(zip(self._names, answer.tolist(), strict=False))
        slopes = {}
        if gradient and self._has_gradients and np.isfinite([*values.values()]).any():
            slopes = {name: self._gradient(vectors, i) for i, name in enumerate(values)}
        cost = 1 + len(slopes)
        if self.outputs is None and len(values) == 1:
            (name,) = values
            return Solution(values[name], slopes.get(name), cost=cost)
        return Solution(values, slopes or None, cost=cost)

    def _require_inputs(self, count: int) -> None:
        if (taken := sum(self._input_sizes)) != count:
            raise SolverUnavailableError(f"the model takes {taken} inputs, not {count}")

    def _gradient(self, vectors: list[list[float]], output: int) -> Vector:
        """That of one output, picked by a unit vector of weights. If it fails, the value stays."""
        vector, entry = self._output_places[output]
        weights = [float(i == entry) for i in range(self._output_sizes[vector])]
        picked = {"input": vectors, "outWrt": vector, "sens": weights}
        try:
            parts = [
                self._compute("Gradient", [size], inWrt=index, **picked)
                for index, size in enumerate(self._input_sizes)
            ]
        except SolverUnavailableError:
            raise
        except SolverError as error:
            warnings.warn(f"a run goes without its gradient: {error}", UqflowWarning, stacklevel=2)
            return np.full(sum(self._input_sizes), np.nan)
        return np.concatenate(parts)

    @property
    def _names(self) -> Sequence[str]:
        count = self._output_count
        return self.outputs or [f"output {i + 1}" for i in range(count)]

    @property
    def _output_places(self) -> list[tuple[int, int]]:
        """For each of the model's outputs, its vector and its entry in that."""
        return [(vector, i) for vector, size in enumerate(self._output_sizes) for i in range(size)]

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
    def _has_gradients(self) -> bool:
        return bool(self._query("ModelInfo", {"name": self._model}, "support").get("Gradient"))

    @cached_property
    def _input_sizes(self) -> list[int]:
        return list(self._query("InputSizes", self._model_and_config, "inputSizes"))

    @cached_property
    def _output_sizes(self) -> list[int]:
        return list(self._query("OutputSizes", self._model_and_config, "outputSizes"))

    @property
    def _model_and_config(self) -> dict[str, Any]:
        return {"name": self._model, "config": self.config}

    @property
    def _output_count(self) -> int:
        available = sum(self._output_sizes)
        if self.outputs and len(self.outputs) > available:
            raise SolverUnavailableError(
                f"the model has {available} outputs, not {len(self.outputs)}"
            )
        return len(self.outputs) if self.outputs else available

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


class UMBridgeSettings(SolverSettings):
    """A model on a UM-Bridge server. The inputs fill its input vectors in order."""

    url: str
    """The server's address, with `http://` or `https://`."""
    model: str | None = None
    """Its name, if the server has several."""
    config: dict[str, Any] = {}
    """What is sent as `config` with each request."""

    free_to_change = ("url",)

    def build(self, study: StudyContext) -> Solver:
        own: dict[str, Any] = {"config": study.expanded(self.config), "time_limit": self.time_limit}
        return UMBridge(self.url, self.model, outputs=study.outputs, **own)
