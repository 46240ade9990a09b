"""Write the pages in this folder from the code's own definitions, so that they cannot drift.

Run `python docs/reference/generate.py` after changing a command, a key of the study file or the
first line of a public docstring. tests/test_reference.py fails until you have.
"""

import argparse
import ast
import inspect
import json
from itertools import pairwise
from pathlib import Path
from pkgutil import resolve_name
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import griffe
from pydantic import BeforeValidator

import uqflow as uq
from uqflow.analyses.question import question_named
from uqflow.analyses.questions import QUESTIONS
from uqflow.cli import schema
from uqflow.cli.commands import _parser
from uqflow.solvers.field_column import FieldColumnSettings
from uqflow.solvers.kinds import KINDS, SolverSettings
from uqflow.solvers.openfoam.adapter import _OutputSettings

NOTICE = "<!-- Written by generate.py from the code. Change the code, and run that again. -->"


# Each page of the API, with its title and what it documents, within uqflow.
API = {
    "studies.md": ("Studies", ["propagate", "analyse", "Study", "PendingRun"]),
    "reliability.md": ("Rare events", ["reliability", "Reliability", "ReliabilityResult"]),
    "calibration.md": (
        "Calibration",
        ["calibrate", "Condition", "Noise", "Calibration", "CalibrationResult"],
    ),
    "design.md": ("Design", ["optimise", "DesignVariable", "Optimisation", "OptimisationResult"]),
    "results.md": ("Results", ["Result", "OutputResult", "FieldResult", "Verdict", "Finding"]),
    "inputs.md": ("Inputs and designs", ["RandomField", "distributions.*", "designs.*"]),
    "solvers.md": (
        "Solvers",
        [
            "Solver",
            "Solution",
            "Field",
            "check_gradient",
            "solvers.*",
            "solvers.openfoam.*",
            "solvers.su2.Transonic",
        ],
    ),
    "surrogates.md": (
        "Surrogates",
        [
            *("fit", "Estimate", "load", "Model", "FieldModel"),
            *("LeaveOneOut", "Variogram", "Profile"),
            *("sklearn.*", "stability.*"),
        ],
    ),
    "errors.md": (
        "Errors",
        ["UqflowError", "InputError", "SolverError", "SolverUnavailableError", "UqflowWarning"],
    ),
}
OF_A_QUESTION = (
    "fit estimate next_points has_target is_met check_outputs check_fields check_runs aims "
    "from_file inputs_of check_names schedule_for first_points"
)
OF_AN_ANSWER = (
    "summary failure_panels warn tally field_tables stray_annotations failure_note level_uses "
    "level_lines runs_for title blocks figures details cards prepared with_spending on "
    "along random_field_panels"
)
AS_A_RESULT = " annotate plot_failures given panels where_runs_fail plot_random_fields"
# Members that only other parts of uqflow use. Any other member is public, and must be documented.
INTERNAL = {
    "Study": "names estimate record plan_ahead",
    "PendingRun": "of",
    "Result": f"{OF_AN_ANSWER} closest_pairs in_order",
    "OutputResult": "outline convergence effect_panels overview_panels card summary groups "
    "strong_pairs prepared panels cumulative_panel",
    "FieldResult": "overview_panels sensitivity_panels validation_panel widest summary card "
    "write_table groups",
    "FieldModel": "predict_scores least_known with_remainder on_all_entries left_out_variances "
    "require_few_enough fields_of",
    "Reliability": OF_A_QUESTION,
    "Calibration": OF_A_QUESTION,
    "CalibrationResult": OF_AN_ANSWER + AS_A_RESULT,
    "ReliabilityResult": f"{OF_AN_ANSWER}{AS_A_RESULT} event_name",
    "Condition": "marginal",
    "Optimisation": f"{OF_A_QUESTION} outputs_in",
    "OptimisationResult": OF_AN_ANSWER + AS_A_RESULT,
    "DesignVariable": "is_discrete marginal spread nearest neighbours",
    "RandomField": "modes values at_scores shapes pulled_back typical_quantiles",
    "Estimate": "is_bounded",
    "Model": "realisations left_out_table boundary_doubt parts own_state posterior work_per_point "
    "scaled plain error_table held_out_table spread is_constant approximation sloped",
    "Verdict": "summary",
    "Airfoil": "run nominal",
    "SU2": "source_files",
    "Transonic": "source_files",
}
# What a study asks of any solver. `Solver` documents it once.
OF_A_SOLVER = (
    "identity max_cost check explain solve_in read prepare sources rounding template environment "
    "output_text input_lines has_begun forget_unfinished find full_gradient"
)


def documented(page: str) -> dict[str, Any]:
    """The functions and classes of a page, by their full names."""
    found: dict[str, Any] = {}
    for entry in API[page][1]:
        module, _, last = f"uqflow.{entry}".rpartition(".")
        for name in resolve_name(module).__all__ if last == "*" else [last]:
            if (each := getattr(resolve_name(module), name)) not in found.values():
                found[f"{module}.{name}"] = each
    return found


def members(owner: Any) -> dict[str, Any]:
    """A class's public methods and properties, but not those that scikit-learn adds."""
    if not inspect.isclass(owner):
        return {}
    hidden = INTERNAL.get(owner.__name__, "").split()
    if owner.__module__.startswith("uqflow.solvers."):
        hidden += OF_A_SOLVER.split()
        hidden += [] if owner in (uq.Solver, uq.solvers.AdvectionDiffusion) else ["solve"]
    return {
        name: member
        for base in reversed(owner.__mro__)
        if base.__module__.startswith("uqflow.")
        for name, member in vars(base).items()
        if not name.startswith("_")
        and not name.endswith("_request")
        and name not in hidden
        and hasattr(member, "__get__")
    }


def sections(thing: Any) -> dict[str, Any]:
    """The parts of a docstring, as mkdocstrings reads them: "parameters", "returns" and so on."""
    parts = griffe.Docstring(thing.__doc__ or "").parse("google", warnings=False)
    return {part.kind.value: part.value for part in parts}


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def shown(name: str) -> str:
    """As a user writes it. A class that is only ever returned goes by its own name."""
    is_exported = name.rpartition(".")[2] in getattr(
        resolve_name(name.rpartition(".")[0]), "__all__", ()
    )
    if not is_exported:
        return name.rpartition(".")[2]
    return name if "sklearn" in name else name.replace("uqflow.", "uq.", 1)


def summary(thing: Any) -> str:
    return (inspect.getdoc(thing) or "").partition("\n\n")[0]


def api_page(page: str) -> list[str]:
    things = documented(page)
    rows = []
    for name, thing in things.items():
        rows.append([f"[`{shown(name)}`](#{name})", summary(thing)])
        for key, each in members(thing).items():
            rows.append([f"[`{thing.__name__}.{key}`](#{name}.{key})", summary(each)])
    parts = [f"# {API[page][0]}", "The [overview](api.md) says how to read these entries."]
    parts.append(table(["Name", "Summary"], rows))
    for name, thing in things.items():
        options = {"heading": shown(name), "toc_label": shown(name).split(".", 1)[-1]}
        if inspect.isclass(thing):
            options["members"] = list(members(thing)) or False
        if thing in (uq.Model, uq.Result) or thing.__name__ == "OutputResult":
            options["merge_init_into_class"] = False  # uqflow makes them, and a user never does
        parts.append(f"::: {name}\n    options: {json.dumps(options)}")
    return parts


def overview() -> list[str]:
    rows = [
        [f"[{title}]({page})", ", ".join(f"`{shown(name)}`" for name in documented(page))]
        for page, (title, _) in API.items()
    ]
    return [
        "# Python API",
        table(["Page", "Has"], rows),
        "Each entry is the docstring that `help(uq.fit)` and your editor show. In plain Markdown, "
        "a page has the first line of each.",
        "Shapes are in brackets: (n, d) is an array with a row for each of n samples, and a column "
        "for each of d inputs. m counts the points at which to predict. Numbers of equations are "
        "those of [the paper](../paper.md).",
        "The tests run every example. That of a method goes on from that of its class. All take "
        "these imports for granted:",
        "```py\nimport numpy as np\nimport pandas as pd\nfrom scipy import stats\n\n"
        "import uqflow as uq\n```",
    ]


def commands() -> list[str]:
    (choices,) = (each.choices for each in _parser()._actions if each.nargs == argparse.PARSER)
    rows = [[f"[`{name}`](#uqflow-{name})", each.description] for name, each in choices.items()]
    parts = [
        "# Commands",
        table(["Command", "Does"], rows),
        "`uqflow COMMAND --help` prints the same as this page, and `uqflow --version` the version. "
        "An option overrides the [study file](study-file.md). The exit code is 0 on success, 1 "
        "after an error, 2 for wrong arguments and 130 after an interruption.",
    ]
    for name, command in choices.items():
        usage, rows = ["uqflow", name], []
        actions = [each for each in command._actions if each.dest != "help"]
        for action in actions:
            value = [] if action.nargs == 0 else [action.metavar or action.dest.upper()]
            words = " ".join([*action.option_strings, *value])
            assert action.help, f"uqflow {name}: {words} has no help"
            rows.append([f"`{words}`", action.help % {}])
            if action.required or not action.option_strings:
                usage.append(f"[{words}]" if action.nargs == "?" else words)
        usage += ["[options]"] * (len(usage) < len(actions) + 2)
        parts += [f"## uqflow {name}", command.description, f"```text\n{' '.join(usage)}\n```"]
        parts.append(table(["Argument", "Meaning"], rows))
    return parts


def type_in_words(kind: Any) -> str:
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Annotated:
        if any(isinstance(each, BeforeValidator) for each in inner[1:]):
            return f"{type_in_words(get_args(inner[0])[0])}, or a list of such"
        rules = [rule for each in inner[1:] for rule in getattr(each, "metadata", [each])]
        signs = {"gt": "above", "ge": "from", "lt": "below"}
        limits = [f"{signs[k]} {getattr(r, k)}" for r in rules for k in signs if hasattr(r, k)]
        return f"{type_in_words(inner[0])} {' and '.join(limits)}".strip()
    if origin is Literal:
        return " or ".join(f"`{json.dumps(each)}`" for each in inner)
    if origin in (Union, UnionType):
        left_out = (NoneType, int) if float in inner else (NoneType,)
        return " or ".join(type_in_words(each) for each in inner if each not in left_out)
    if origin in (list, dict):
        return "list" if origin is list else "table"
    plain = {str: "text", int: "whole number", float: "number", bool: "`true` or `false`"}
    return (plain | {Any: "number or list"})[kind]


def meanings(section: type) -> dict[str, str]:
    """The text that stands under each key of a class, or of its bases."""
    found = {}
    for base in reversed(section.__mro__):
        if base.__module__.startswith("uqflow."):
            for key, text in pairwise(ast.parse(inspect.getsource(base)).body[0].body):
                if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr):
                    found[key.target.id] = text.value.value
    return found


def keys(section: Any, *, without: Any = (), defaults: bool = True) -> str:
    texts, rows = meanings(section), []
    for key, field in sorted(section.model_fields.items(), key=lambda x: not x[1].is_required()):
        if key in without:
            continue
        assert key in texts, f"{section.__name__}.{key} needs a docstring under it"
        is_empty = not defaults or field.default in (None, "", [], {})
        default = "required" if field.is_required() else ""
        default = default or ("" if is_empty else f"`{json.dumps(field.default)}`")
        rows.append([f"`{key}`", type_in_words(field.rebuild_annotation()), default, texts[key]])
    return table(["Key", "Type", "Default", "Meaning"], rows)


def study_file() -> list[str]:
    parts = [
        "# The study file",
        "A study file is [TOML](https://toml.io). `uqflow init` writes one to start from. A key "
        "that is not known is refused. Paths are relative to the file, except in a solver's "
        "arguments. In paths, commands, `arguments` and `config`, `{study_dir}` stands for the "
        "file's folder and `{python}` for the running interpreter.",
        keys(schema.File),
        "## `[study]`",
        keys(schema.Settings),
        *(
            part
            for name in QUESTIONS
            for settings in [question_named(name).settings]
            for part in (f"## `[{name}]`", summary(settings), keys(settings))
        ),
        "## `[inputs]`",
        "Each key is an input's name. Its table has a `distribution` and that one's parameters, "
        "as for [`uq.distributions.named`](inputs.md#uqflow.distributions.named):",
        '```toml\n[inputs]\nload = { distribution = "uniform", lower = 200, upper = 800 }\n```',
        "A plain number or text is a constant. To give it a unit, write a table with:",
        keys(schema.Constant),
        "Any input may also have:",
        keys(schema.Annotation),
    ]
    for name, section in schema.FROM_DATA.items():
        parts += [f'### `distribution = "{name}"`', keys(section)]
    for name, section in schema.KINDS_OF_INPUT.items():
        parts += [f'### `kind = "{name}"`', keys(section)]
    parts += [
        "## `[outputs]`",
        "Each key is an output's name. Its table may have:",
        keys(schema.Annotation),
        "## `[[correlations]]`",
        "Write one such table for each pair.",
        keys(schema.CorrelatedPair),
        "## `[solver]`",
        "Every kind takes:",
        keys(SolverSettings),
    ]
    for name, place in KINDS.items():
        section = resolve_name(f"uqflow.solvers.{place}")
        parts += [f'### `kind = "{name}"`', summary(section)]
        parts.append(keys(section, without=SolverSettings.model_fields))
        if name == "openfoam":
            parts += ["Each entry of `outputs` has:", keys(_OutputSettings)]
        if name in ("command", "openfoam"):
            parts += ["Each entry of `fields` has:", keys(FieldColumnSettings)]
    parts += [
        "## `[[levels]]`",
        "Write one such table for each [level of fidelity](../how-to/levels.md), cheapest first. "
        "It may have any key of `[solver]`, which it overrides. Tables such as `arguments` are "
        "merged. A level of another `kind` inherits only the keys that every kind takes. `retries` "
        "must be the same for all. Its own keys are:",
        keys(schema.Level),
    ]
    arguments = sections(uq.fit)["parameters"]
    of_samples = "x", "y", "gradients", "categorical", "coordinates", "**options"
    settings = [each for each in arguments if each.name not in of_samples]
    return [
        *parts,
        "## `[surrogate]`",
        "All are optional. They are the arguments of [`uq.fit`](surrogates.md#uqflow.fit), where x "
        "holds the d inputs. Write `true` and `false` in lower case, and `inf` or `-inf` for a "
        "bound that is not there. A trend of your own functions needs Python.",
        table(["Key", "Meaning"], [[f"`{each.name}`", each.description] for each in settings]),
        'For `Estimate()`, write `"estimate"`, or a table with any of these keys:',
        keys(schema.Bounds),
        "## `[columns]`",
        meanings(schema.File)["columns"],
        '```toml\n[columns]\n"d(deflection)/d(load)" = "sensitivity"\n```',
        "## `[cluster]`",
        keys(schema.Cluster, defaults=False),
        "The other keys, such as `memory`, `walltime` and `queue`, are those of dask-jobqueue's "
        "`SLURMCluster` or `PBSCluster`. Defaults come from Dask's configuration. `memory` is "
        "required unless that gives it.",
    ]


def pages() -> dict[str, str]:
    made = {"commands.md": commands(), "study-file.md": study_file(), "api.md": overview()}
    made |= {page: api_page(page) for page in API}
    return {
        name: "\n\n".join([title, NOTICE, *rest]) + "\n" for name, (title, *rest) in made.items()
    }


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8")
