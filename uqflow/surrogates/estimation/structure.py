"""What tells one of the automatic model's candidates from another, and the data they share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from uqflow.arrays import Array
from uqflow.gp.kernels import KERNELS, Anova
from uqflow.gp.kernels.categorical import with_categories
from uqflow.gp.kernels.likeness import LIKENESSES
from uqflow.gp.likelihood import Likelihood
from uqflow.gp.priors import NO_PARAMETERS, Prior
from uqflow.gp.process import Observations, Process
from uqflow.gp.trends import Trend
from uqflow.surrogates.estimation.candidate import Candidate
from uqflow.surrogates.estimation.data_map import DataMap
from uqflow.surrogates.estimation.error_model import ErrorModel, gains_at
from uqflow.surrogates.estimation.parameter_map import ParameterMap, Parameters
from uqflow.surrogates.estimation.rotation import Rotation, along_inputs, rotated
from uqflow.surrogates.input_warp import InputWarp
from uqflow.surrogates.transforms import TRANSFORMS, Extent, OutputTransform


@dataclass(frozen=True)
class ModelStructure:
    """The discrete choices that make a model."""

    kernel: str
    geometry: str  # "anova", "per-input", "rotated" or "shared"
    trend: Trend
    transform: str  # of the output
    errors: ErrorModel = field(default_factory=ErrorModel)
    warps_inputs: bool = False
    likeness: str = LIKENESSES[0]  # of any categories

    def __str__(self) -> str:
        words = [f"{self.kernel} {self.geometry}", f"{self.trend.name} trend"]
        words += [self.transform] * (self.transform != "none") + ["bent inputs"] * self.warps_inputs
        words += [f"{self.likeness} categories"] * (self.likeness != LIKENESSES[0])
        return ", ".join(words)


@dataclass(frozen=True)
class TrainingData:
    """All the observations, from which it builds the candidate of any structure."""

    observations: Observations
    extent: Extent
    open_errors: ErrorModel  # those that the user has neither given nor ruled out
    categories: Mapping[int, int] = field(default_factory=dict)  # how many, by column

    @cached_property
    def gradients(self) -> Array:
        """(n, d), NaN where there is none."""
        return self.observations.sites.unstack(self.observations.data, np.nan)[1]

    @property
    def whole_gradients(self) -> int:
        """How many samples have a derivative along every input."""
        return int((~np.isnan(self.gradients)).all(axis=1).sum())

    def process(self, structure: ModelStructure, observations: Observations) -> Process:
        """The structure's process of these observations, or a subset, before any transform."""
        kernel = KERNELS[structure.kernel]
        if structure.geometry == "anova":
            kernel = Anova(kernel, np.zeros(max(self.gradients.shape[1] - len(self.categories), 1)))
        kernel = with_categories(
            kernel, self.observations.sites, self.categories, structure.likeness
        )
        observations = structure.errors.added_to(observations, self.gradients)
        return Process.of(kernel, structure.trend, observations)

    def candidate(
        self, structure: ModelStructure, observations: Observations, guess: Parameters
    ) -> Candidate:
        """Its candidate, with priors centred on the gradients as `guess` transforms them."""
        process, sites = self.process(structure, observations), observations.sites
        family = TRANSFORMS[structure.transform]
        warp = InputWarp.prior(sites, self.categories) if structure.warps_inputs else NO_PARAMETERS
        priors = {
            "transform": family.prior(self.extent, sites),
            "gains": structure.errors.gain_prior(sites),
            "warp": warp,
        }
        own = guess["transform"] if guess["transform"].size else priors["transform"].mean
        rotation = self._rotation(structure, family.at(own, self.extent), guess)
        # The axes overfit a subset only by its share in them. But unless gradients far outnumber
        # inputs, the inputs' own axes are the safer guess, and the penalty is charged in full.
        n, d = self.gradients.shape
        if n >= 10 * d:
            rotation = replace(rotation, overfitting=len(sites.points) / n * rotation.overfitting)
        likelihood = Likelihood(process, concentrated=not observations.known_error.any())
        parameter_map = ParameterMap.informative(likelihood, rotation)
        if structure.geometry == "shared":
            alike = Prior.of(np.zeros(d), np.inf, lower=0, upper=0, information=1)
            parameter_map = replace(parameter_map, priors=parameter_map.priors | {"ranges": alike})
        data_map = DataMap(priors, family, self.extent, self.open_errors.noisy_values)
        return Candidate(likelihood, parameter_map, data_map)

    def _rotation(
        self, structure: ModelStructure, transform: OutputTransform, guess: Parameters
    ) -> Rotation:
        sites = self.observations.sites
        gradients = self.gradients * transform.slope(self.observations.values)[:, None]
        gradients /= InputWarp(guess["warp"]).slope(sites.points)
        if guess["gains"].size:
            gradients *= gains_at(guess["gains"], gradients.shape[1])
        learn = rotated if structure.geometry == "rotated" else along_inputs
        rotation = learn(gradients, centred=structure.trend.has_slopes)
        idle = (np.ptp(sites.points, axis=0) < 1e-12) & ~sites.known.any(axis=0)
        return replace(rotation, log_steepness=np.where(idle, -140, rotation.log_steepness))
