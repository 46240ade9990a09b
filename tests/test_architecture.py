import ast
import subprocess
import sys

from support import ROOT

# A module may import from its own stage and from those before it.
STAGES = [
    {"errors", "limits", "terminal"},
    {"designs", "distributions", "inputs", "files"},
    {"solvers"},
    {"runs"},
    {"surrogates"},
    {"analysis", "sklearn"},
    {"report"},
    {"workflow"},
    {"study_schema", "study_file"},
    {"cli", "__main__", "__init__"},
    {"studies"},
]
RANK = {name: rank for rank, stage in enumerate(STAGES) for name in stage}


def stages_imported(node):
    if not isinstance(node, ast.Import | ast.ImportFrom):
        return []
    prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
    paths = [f"{prefix}{alias.name}.__init__".split(".") for alias in node.names]
    return [path[1] for path in paths if path[0] == "uqflow" and path[1] != "__version__"]


def test_imports_point_the_way_the_data_flows():
    wrong = []
    for path in (ROOT / "uqflow").rglob("*.py"):
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            for other in stages_imported(node):
                if RANK[other] > RANK[own] or (
                    own == "surrogates" and other not in (own, "errors", "limits")
                ):
                    wrong.append((path.name, other))
    assert not wrong


def test_importing_and_asking_for_help_load_no_heavy_library():
    code = "import sys, uqflow.cli; uqflow.cli._parser().format_help(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "pandas", "matplotlib"} & set(loaded)
