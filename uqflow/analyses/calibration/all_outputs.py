"""Models of the simulator's own outputs, which only predictions need, fitted on first use."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from uqflow.analyses.calibration.emulation import Emulation
from uqflow.analyses.calibration.endings import continued
from uqflow.analyses.fitting import Surrogates

_MANY_OUTPUTS = 20


def of_all_outputs(emulation: Emulation) -> Surrogates:
    """The emulator's models where they are of such an output, and new ones of the others."""
    runs, fits = emulation.runs, _Fits(emulation)
    models, fields = _Deferred([*runs.outputs], fits), _Deferred([*runs.fields], fits)
    return Surrogates(runs, models, emulation.options, fields)


class _Fits:
    def __init__(self, emulation: Emulation) -> None:
        self._emulation = emulation

    @cached_property
    def models(self) -> dict[str, Any]:
        emulation = self._emulation
        runs, options = emulation.runs, emulation.options
        if len({*runs.names} - {*emulation.models}) > _MANY_OUTPUTS:
            options = replace(options, surrogate={**options.surrogate, "quick": True})
        options = replace(options, fitted={**options.fitted, **emulation.models})
        whole = replace(runs, fields={name: continued(each) for name, each in runs.fields.items()})
        return Surrogates.of(whole, options, tolerances=dict.fromkeys(runs.fields, 0.0)).all_models


class _Deferred(Mapping[str, Any]):
    def __init__(self, names: list[str], fits: _Fits) -> None:
        self._names, self._fits = names, fits

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        return self._fits.models[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
