"""The objective and the constraints as functions of the design, on the surrogates."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from uqflow.analyses.optimisation.criteria import Criterion
from uqflow.analyses.optimisation.formulas import (
    Formula,
    Leaf,
    Name,
    Statistic,
    evaluate,
    leaves,
    names_in,
)
from uqflow.analyses.optimisation.space import DesignSpace, Sample
from uqflow.arrays import Array, Indices
from uqflow.errors import InputError, UqflowError, explanation
from uqflow.estimators.functionals import Below, Quantile
from uqflow.estimators.surrogate import Surrogate
from uqflow.estimators.tails.importance import REPEATS, Proposal

Samples = Mapping[Statistic, Sample]
Outputs = Mapping[str, Callable[[Array], Array]]  # each takes (n, d) to (n,), or to (draws, n)
EXACT, SMOOTH = 0.01, 0.1  # over how many stds a statistic's steps are blurred
_CENTRAL = 0.1  # a tail with more probability needs no sample of its own
_PILOT, _FEWEST_IN_TAIL, _GUARD = 1024, 24, 0.15
_TYPICAL_TAIL, _RAREST = 0.01, 1e-12  # of a probability that is not yet known


@dataclass(frozen=True, eq=False)
class Landscape:
    """Its terms are the objective and then the constraints, each in its `searched` form."""

    space: DesignSpace
    criteria: Sequence[Criterion]
    models: Mapping[str, Surrogate]
    random_outputs: Sequence[str]  # those whose scatter counts
    seed: int

    @cached_property
    def formulas(self) -> list[Formula]:
        return [each.searched for each in self.criteria]

    @cached_property
    def statistics(self) -> list[Statistic]:
        return statistics_in(self.formulas)

    def outputs_in(self, formula: Formula) -> list[str]:
        return [name for name in names_in(formula) if name in self.models]

    def terms(
        self,
        designs: Array,
        samples: Samples,
        outputs: Outputs | None = None,
        *,
        blur: float = SMOOTH,
        formulas: Sequence[Formula] = (),
    ) -> Array:
        """(terms, N) at N designs by the models' means; (terms, draws, N) for drawn `outputs`."""
        known: dict[Any, Array] = {}

        def value_of(leaf: Leaf) -> Array:
            if isinstance(leaf, Name):
                return designs[:, self.space.names.index(leaf.name)]
            if not isinstance(leaf, Statistic):
                return np.array([_called(leaf.function, self.space.named(e)) for e in designs])
            if leaf not in known:
                sample = samples[leaf]
                values = self.values(leaf.argument, designs, sample, outputs, known)
                rows = np.nan_to_num(values, posinf=1e150, neginf=-1e150).reshape(
                    -1, values.shape[-1]
                )
                found = leaf.functional.smoothed(blur)(rows, sample.weights).reshape(
                    values.shape[:-1]
                )
                known[leaf] = np.where(np.isnan(values).any(axis=-1), np.nan, found)
            return known[leaf]

        found = [evaluate(each, value_of) for each in formulas or self.formulas]
        return np.array(np.broadcast_arrays(*found))

    def values(
        self,
        formula: Formula,
        designs: Array,
        sample: Sample,
        outputs: Outputs | None = None,
        known: dict[Any, Array] | None = None,
    ) -> Array:
        """The argument of a statistic, as (N, m) or (draws, N, m). Predictions stay in `known`."""
        space, known = self.space, {} if known is None else known
        if sample not in known:
            known[sample] = space.points(designs, sample)
        x = known[sample]

        def value_of(leaf: Any) -> Array:
            if (name := leaf.name) in space.names:
                return designs[:, [space.names.index(name)]]
            if name not in self.models:
                return x[..., space.inputs.names.index(name)]
            if (name, sample) not in known:
                predict = outputs[name] if outputs else self.models[name].predict
                found = predict(x.reshape(-1, x.shape[-1]))
                found = found.reshape(*found.shape[:-1], *x.shape[:2])
                if name in self.random_outputs:
                    noise = sample.scores[:, -1 - self.random_outputs.index(name)]
                    found = found + self._scatters[name] * noise
                known[name, sample] = found
            return known[name, sample]

        return np.asarray(evaluate(formula, value_of) + np.zeros(x.shape[:2]))

    def influences(
        self, statistic: Statistic, design: Array, sample: Sample
    ) -> dict[str, tuple[Array, Array]]:
        """By output: how much a squared error at each point matters to a statistic, and its std."""
        x, known = self.space.points(design[None], sample)[0], dict[Any, Array]()
        values = np.nan_to_num(
            self.values(statistic.argument, design[None], sample, known=known)[0]
        )
        stds, changes = {}, {}
        for name in self.outputs_in(statistic.argument):
            stds[name] = std = self.models[name].predict_std(x) + 1e-9 * self.models[name].spread
            moved = known | {(name, sample): known[name, sample] + std}
            changes[name] = np.nan_to_num(
                self.values(statistic.argument, design[None], sample, known=moved)[0] - values
            )
        total = np.sqrt(sum(each**2 for each in changes.values()) + np.zeros(len(x)))
        influence = sample.weights * statistic.functional.influence(values, total, sample.weights)
        return {name: (influence * (changes[name] / std) ** 2, std) for name, std in stds.items()}

    def wide_samples(self, size: int) -> Samples:
        """For each statistic, a rough sample that suits any design."""
        made: dict[float, Sample] = {}
        for each in self.statistics:
            if (widening := self._widening(each)) not in made:
                made[widening] = self.space.even_sample(size, [self.seed, 20], widening)
        return {each: made[self._widening(each)] for each in self.statistics}

    def samples_at(self, design: Array, size: int, statistics: Iterable[Statistic] = ()) -> Samples:
        """For each statistic, a sample that is dense where it is decided at this design."""
        plain = self.space.even_sample(size, [self.seed, 21])
        return {
            each: self._tilted(each, design, size) or plain if self._widening(each) > 1 else plain
            for each in statistics or self.statistics
        }

    def drawn(
        self, anchors: Array, count: int, *, rough: bool, factors: Mapping[str, float] | None = None
    ) -> Outputs:
        """Functions drawn from each model, which are most exact near the `anchors` (n, d).

        `factors` widen an output's errors.
        """
        rng, found = np.random.default_rng([self.seed, 22]), {}
        for name, model in self.models.items():
            functions, order = model.realisations(anchors, count, rng), rng.permutation(count)
            found[name] = partial(
                _drawn,
                model,
                partial(functions, rough=rough),
                order,
                (factors or {}).get(name, 1.0),
            )
        return found

    def _widening(self, statistic: Statistic) -> float:
        is_probability = isinstance(functional := statistic.functional, Below)
        tail = (
            _TYPICAL_TAIL if is_probability else 0.5 if functional.tail is None else functional.tail
        )
        if not self.space.dimension or _CENTRAL <= tail <= 1 - _CENTRAL or not 0 < tail < 1:
            return 1.0
        return float(np.sqrt(1 + ndtri(tail) ** 2 / self.space.dimension))

    def _tilted(self, statistic: Statistic, design: Array, size: int) -> Sample | None:
        """By the cross-entropy method: fit a mixture to the points in the tail, and resample."""
        space, rng = self.space, np.random.default_rng([self.seed, 23])
        sample = space.even_sample(_PILOT, [self.seed, 24], self._widening(statistic))
        for step in range(8):
            values = np.nan_to_num(self.values(statistic.argument, design[None], sample))
            tail = statistic.functional.tail
            if tail is None:
                tail = float(Below()(values, sample.weights)[0])
                if tail >= _CENTRAL:
                    return None
            values = values if tail < 0.5 else -values
            level = Quantile(max(min(tail, 1 - tail), _RAREST))(values, sample.weights)[0]
            count = int((values <= level).sum())
            rows = values[0].argsort()[: max(count, _FEWEST_IN_TAIL)]
            weights = sample.weights[rows] + 1e-300
            weights = np.minimum(weights / weights.sum(), len(rows) ** -0.5)  # or one would rule
            freedom = weights.sum() ** 2 / (weights @ weights)
            proposal = Proposal.near(sample.scores[rows], weights, freedom, _GUARD)
            if step and count >= 4 * _FEWEST_IN_TAIL:
                break
            sample = space.sample(*proposal.scores(_PILOT, rng))
        return space.sample(*proposal.scores(max(size, REPEATS), rng))

    @cached_property
    def _scatters(self) -> dict[str, float]:
        return {name: self.models[name].scatter for name in self.random_outputs}


def statistics_in(formulas: Iterable[Formula]) -> list[Statistic]:
    found = (leaf for each in formulas for leaf in leaves(each) if isinstance(leaf, Statistic))
    return [*dict.fromkeys(found)]


def _drawn(
    model: Surrogate, functions: Callable[[Array], Array], order: Indices, factor: float, x: Array
) -> Array:
    """In another `order` for each output, or like members of their models would always meet."""
    values = functions(x)[order]
    return values if factor == 1 else values + (factor - 1) * (values - model.predict(x))


def _called(function: Callable[[Any], Any], design: Array) -> float:
    def fault(problem: str) -> InputError:
        return InputError(
            f"{getattr(function, '__name__', function)} at the design {design} {problem}"
        )

    try:
        value = function(design)
    except UqflowError:
        raise
    except Exception as error:
        raise fault(f"failed: {explanation(error)}") from error
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "iuf":
        raise fault(f"gave {value!r:.40}; return a number, at most 0 for a limit")
    return float(np.ravel(value)[0])
