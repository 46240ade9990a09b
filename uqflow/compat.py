"""Names that a released manual gave, and where they live now. They must work for ever."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any, cast

MOVED_MODULES = {
    "uqflow.designs": "uqflow.inputs.designs",
    "uqflow.distributions": "uqflow.inputs.distributions",
    "uqflow.surrogates.kernels": "uqflow.gp.kernels",
    "uqflow.surrogates.likelihood": "uqflow.gp.likelihood",
    "uqflow.surrogates.linalg": "uqflow.gp.linalg",
    "uqflow.surrogates.posterior": "uqflow.gp.posterior",
    "uqflow.surrogates.process": "uqflow.gp.process",
    "uqflow.surrogates.sites": "uqflow.gp.sites",
}


class MovedModuleImporter:
    """On `sys.meta_path`, it answers the import of an old name with the new module itself.

    It is a finder and a loader, without `importlib.abc`, which is slow to import.
    """

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, cast(Any, self)) if name in MOVED_MODULES else None

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED_MODULES[module.__name__])


def moved_submodule(package: str) -> Callable[[str], ModuleType]:
    """A `__getattr__` for `package`, so that `package.old` needs no import of its own."""

    def find(name: str) -> ModuleType:
        if f"{package}.{name}" not in MOVED_MODULES:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return import_module(f"{package}.{name}")

    return find


def released_questions(result: Any) -> SimpleNamespace:
    """`Result.questions`: inputs, seed, surrogate, quantiles and thresholds, now held apart."""
    return SimpleNamespace(**vars(result.surrogates.options), **vars(result.wanted))
