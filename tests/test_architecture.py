import subprocess
import sys


def test_importing_and_asking_for_help_load_no_heavy_library():
    code = (
        "import sys, uqflow.cli; uqflow.cli.commands._parser().format_help(); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "pandas", "matplotlib"} & set(loaded)
