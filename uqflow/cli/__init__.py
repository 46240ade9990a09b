"""The `uqflow` command and the study files that it reads."""

from uqflow.cli.commands import main

__all__ = ["main"]
