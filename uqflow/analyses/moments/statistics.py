"""Which statistics of an output are wanted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from uqflow.analyses.moments.thresholds import Thresholds, read_thresholds
from uqflow.arrays.labels import labelled
from uqflow.errors import InputError


@dataclass(frozen=True)
class Statistics:
    """The statistics that are wanted beside the moments."""

    quantiles: Sequence[float] = (0.05, 0.5, 0.95)
    thresholds: Thresholds = ()  # for all outputs, or by output
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of inputs, to be ranked

    def __post_init__(self) -> None:
        if by_output := labelled(self.thresholds):  # such as a Series, which is no Mapping
            object.__setattr__(self, "thresholds", dict(by_output))
        if not all(0 < level < 1 for level in self.quantiles):
            raise InputError(f"quantiles must lie between 0 and 1: {self.quantiles}")
        _ = self.all_thresholds  # so that a bad one is refused before any run

    @property
    def all_thresholds(self) -> list[float]:
        outputs = self.thresholds if isinstance(self.thresholds, Mapping) else [""]
        return [limit for output in outputs for limit in self.thresholds_of(output)]

    def thresholds_of(self, output: str) -> Sequence[float]:
        asked = self.thresholds
        if isinstance(asked, Mapping):
            return read_thresholds(asked.get(output, ()), f"the thresholds of {output!r}")
        return read_thresholds(asked, "thresholds")


def quantile_name(level: float) -> str:
    return f"q{100 * level:02.12g}"
