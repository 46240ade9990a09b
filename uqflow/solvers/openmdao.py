"""An OpenMDAO `Problem` as a solver, with its total derivatives."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array
from uqflow.errors import InputError, SolverUnavailableError, suggestion
from uqflow.solvers.checks import require_same_order
from uqflow.solvers.interface import Solution


class OpenMDAO:
    """An OpenMDAO problem. It runs the model, and never the driver.

    Each run starts from the problem's first state, and fails if one of its solvers does not
    converge. Each output's gradient is one more solve. An output that is an array is a field, and
    has none. Nor has any, if the problem is set up with `mode="fwd"` or `approx_totals`.

    Args:
        problem: A function that builds the `Problem`. The problem itself will do too, unless runs
            are made in other processes.
        inputs: Its variables' names, in the order of the study's inputs. A dict gives the variable
            for each of the study's names. "twist[2]" is one entry of an array.
        outputs: Likewise, its results.
        units: By the study's names, where they differ from the variables' own.

    Examples:
        >>> import openmdao.api as om
        >>> problem = om.Problem(reports=False)
        >>> _ = problem.model.add_subsystem("disc", om.ExecComp("area = pi * r**2"))
        >>> solver = uq.solvers.OpenMDAO(problem, {"radius": "disc.r"}, {"area": "disc.area"})
        >>> solver.solve([2.0], gradient=True).gradient["area"].round(2)
        array([12.57])
    """

    def __init__(
        self,
        problem: Callable[[], Any] | Any,
        inputs: Sequence[str] | Mapping[str, str],
        outputs: Sequence[str] | Mapping[str, str],
        *,
        units: Mapping[str, str] | None = None,
    ) -> None:
        self.problem, self.inputs, self.outputs = problem, _by_name(inputs), _by_name(outputs)
        self.units = dict(units or {})
        for name in self.units.keys() - (known := [*self.inputs, *self.outputs]):
            raise InputError(f"units: {name!r} is no input or output; {suggestion(name, known)}")

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_model"}

    @property
    def fields(self) -> list[str]:
        """The outputs that are arrays."""
        return [name for name, each in self._model.outputs.items() if each.size > 1]

    def max_cost(self, gradient: bool) -> float:
        return 1 + (gradient and self._model.has_adjoint) * (len(self.outputs) - len(self.fields))

    def check(self, names: Sequence[str], points: Array) -> None:
        """Refuse a model that cannot take these inputs."""
        require_same_order([*self.inputs], names)
        self._split(points[0])

    def solve(self, x: ArrayLike, gradient: bool = False) -> Solution:
        model, parts = self._model, self._split(np.asarray(x, dtype=float))
        model.reset()
        for variable, part in zip(model.inputs, parts, strict=True):
            variable.set(part)
        model.problem.run_model()
        values = {name: each.get() for name, each in model.outputs.items()}
        numbers = {name: each.item() for name, each in values.items() if each.size == 1}
        wanted = numbers if gradient and model.has_adjoint else {}
        slopes = {name: model.gradient(name, is_first=not i) for i, name in enumerate(wanted)}
        return Solution(values | numbers, slopes or None, cost=self.max_cost(gradient))

    def _split(self, x: Array) -> list[Array]:
        ends = np.cumsum([each.size for each in self._model.inputs])
        if ends[-1] != x.size:
            raise SolverUnavailableError(
                f"the problem's inputs take {ends[-1]} numbers, not {x.size}; name one entry of an "
                'array as in "twist[2]"'
            )
        return np.split(x, ends[:-1])

    @cached_property
    def _model(self) -> _Model:
        return _Model(self)


class _Variable:
    """A variable, or one entry of it, as a linear function of some `places` of its `source`.

    Values are set, and derivatives taken, at sources, whose units and order may be others.
    """

    def __init__(self, problem: Any, text: str, units: str | None) -> None:
        indexed = re.fullmatch(r"(.*)\[(-?\d+)\]", text)
        self.problem, self.path = problem, indexed[1] if indexed else text
        known = {each["prom_name"] for each in problem.model.get_io_metadata().values()}
        try:
            self.source = problem.model.get_source(self.path)
            before = np.array(problem.get_val(self.source))
            counts = np.arange(before.size).reshape(before.shape)
            seen = []
            for values in (0 * counts, 0 * counts + 1, counts, before):
                problem.set_val(self.source, values)
                whole = np.ravel(problem.get_val(self.path, units))
                seen.append(whole[[int(indexed[2])]] if indexed else whole.copy())
        except (KeyError, RuntimeError):
            hint = suggestion(self.path, known)
            raise InputError(f"the problem has no {self.path!r}; {hint}") from None
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(f"the problem's {text!r} cannot be read: {error}") from None
        self.offsets, self.factors, self.size = seen[0], seen[1] - seen[0], len(seen[0])
        self.places = np.rint((seen[2] - self.offsets) / self.factors).astype(np.intp)

    def get(self) -> Array:
        found = np.ravel(self.problem.get_val(self.source))[self.places]
        return np.asarray(self.offsets + self.factors * found)

    def set(self, values: Array) -> None:
        whole = np.array(self.problem.get_val(self.source))
        whole.flat[self.places] = (values - self.offsets) / self.factors
        self.problem.set_val(self.source, whole)


class _Model:
    """A problem that is set up, with the variables of a study."""

    def __init__(self, solver: OpenMDAO) -> None:
        self.problem = problem = solver.problem() if callable(solver.problem) else solver.problem
        if not hasattr(problem, "run_model"):
            raise InputError(f"problem must be an OpenMDAO Problem, or build one: {problem!r:.80}")
        if not problem._metadata["setup_status"]:  # a second setup would forget the user's values
            problem.setup(mode="rev")
        problem.final_setup()
        self.has_adjoint = problem._orig_mode != "fwd" and not problem.model._owns_approx_jac
        self._vectors = problem.model.get_nonlinear_vectors()
        for system in problem.model.system_iter(include_self=True):
            for each in (system.nonlinear_solver, system.linear_solver):
                # By default they print a line, and go on with what they have.
                if each and "maxiter" in each.options and each.options["maxiter"] > 1:
                    each.options["err_on_non_converge"] = True
        inputs, self.outputs = (
            {name: _Variable(problem, text, solver.units.get(name)) for name, text in e.items()}
            for e in (solver.inputs, solver.outputs)
        )
        self.inputs = [*inputs.values()]
        free = problem.model.get_io_metadata("output", is_indep_var=True, return_rel_names=False)
        for each in (each for each in self.inputs if each.source not in free):
            raise InputError(f"{each.path!r} cannot be an input: the model sets it")
        self._first = [each.asarray(copy=True) for each in self._vectors]

    def reset(self) -> None:
        """Or a run would depend on the one before, and one NaN would spoil all that follow."""
        for each, first in zip(self._vectors, self._first, strict=True):
            each.set_val(first)

    def gradient(self, name: str, *, is_first: bool) -> Array:
        """Not by `compute_totals`, which applies the driver's units and indices."""
        output, sources = self.outputs[name], [each.source for each in self.inputs]
        seed = np.zeros(np.shape(self.problem.get_val(output.source)))
        seed.flat[output.places] = output.factors
        found = self.problem.compute_jacvec_product(
            [output.source], sources, "rev", [seed], is_first
        )
        return np.concatenate(
            [np.ravel(found[e.source])[e.places] / e.factors for e in self.inputs]
        )


def _by_name(given: Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    if isinstance(given, Mapping):
        return dict(given)
    return {name: name for name in ([given] if isinstance(given, str) else given)}
