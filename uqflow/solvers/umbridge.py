"""A model on a UM-Bridge server (protocol 1.0) as a solver."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from http.client import HTTPException
from math import inf
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

import numpy as np
from numpy.typing import ArrayLike

from uqflow.errors import InputError, SolverError, SolverUnavailableError, listing, suggestion
from uqflow.solvers.interface import Solution, Solver, Vector
from uqflow.solvers.kinds import SolverSettings, StudyContext

_QUERY_SECONDS = 30
# The reference server writes nan and inf bare, which no JSON reader takes.
_STRING_OR_BARE = re.compile(r'"(?:[^"\\]|\\.)*"|\b(?:nan|inf)\b')
_JSON_SPELLING = {"nan": "NaN", "inf": "Infinity"}


class UMBridge:
    """The inputs fill the model's input vectors in order; `outputs` name its outputs in order.

    Each output's gradient is one more solve. `name` may be left out if the server has one model.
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

    def solve(self, x: ArrayLike, gradient: bool = False) -> Solution:
        point, sizes = np.asarray(x, dtype=float), self._input_sizes
        if point.shape != (sum(sizes),):
            raise SolverUnavailableError(f"the model takes {sum(sizes)} inputs, not {point.size}")
        vectors = [part.tolist() for part in np.split(point, np.cumsum(sizes)[:-1])]
        values = np.concatenate(self._compute("Evaluate", input=vectors))[: self._output_count]
        slopes = []
        if gradient and self._has_gradients and np.isfinite(values).any():
            slopes = self._gradients(vectors, len(values))
        cost = 1 + len(slopes)
        if self.outputs is None and len(values) == 1:
            return Solution(float(values[0]), slopes[0] if slopes else None, cost=cost)
        names = self.outputs or [f"output {i + 1}" for i in range(len(values))]
        by_name = dict(zip(names, slopes, strict=True)) if slopes else None
        return Solution(dict(zip(names, values.tolist(), strict=True)), by_name, cost=cost)

    def _gradients(self, vectors: list[list[float]], count: int) -> list[Vector]:
        """The gradients of the first `count` outputs, each picked by a unit vector of weights."""
        selections = [
            {"outWrt": index, "sens": weights}
            for index, size in enumerate(self._output_sizes)
            for weights in np.eye(size).tolist()
        ]
        gradients = []
        for selection in selections[:count]:
            parts = [
                self._compute("Gradient", input=vectors, inWrt=index, **selection)
                for index in range(len(vectors))
            ]
            gradients.append(np.concatenate(parts))
        return gradients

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
        try:
            return self._request(path, body, _QUERY_SECONDS)[key]
        except (SolverError, KeyError, TypeError) as error:
            raise SolverUnavailableError(
                f"no UM-Bridge server answers at {self.url}: {error}"
            ) from None

    def _compute(self, path: str, **arguments: Any) -> Any:
        return self._request(path, self._model_and_config | arguments, self.time_limit)["output"]

    def _request(self, path: str, body: Mapping[str, Any] | None, seconds: float | None) -> Any:
        address = f"{self.url}/{path}"
        data = None if body is None else json.dumps(body).encode()
        try:
            request = Request(address, data, {"Content-Type": "application/json"})
            with urlopen(request, timeout=seconds) as response:
                text = response.read().decode()
            text = _STRING_OR_BARE.sub(lambda match: _JSON_SPELLING.get(match[0], match[0]), text)
            return json.loads(text)
        except HTTPError as error:
            answer = error.read(1000).decode(errors="replace")
            raise SolverError(f"{address} answered {error.code}: {answer}") from None
        except TimeoutError:
            raise SolverError(f"{address} passed its time limit of {seconds:g} s") from None
        except URLError as error:
            raise SolverUnavailableError(f"cannot reach {address}: {error.reason}") from None
        except (HTTPException, OSError, ValueError) as error:
            raise SolverError(f"{address} gave no readable answer: {error}") from None


class UMBridgeSettings(SolverSettings):
    url: str
    model: str | None = None
    config: dict[str, Any] = {}

    free_to_change = ("url",)

    def build(self, study: StudyContext) -> Solver:
        own: dict[str, Any] = {"config": self.config, "time_limit": self.time_limit}
        return UMBridge(self.url, self.model, outputs=study.outputs, **own)
