"""The command `plot`."""

import argparse

from ..support.errors import InputError
from ..support.heap import lasting_objects
from .console import DONE, say


def plot_results(arguments: argparse.Namespace, petsc_words: list[str]) -> int:
    if petsc_words:
        raise InputError(f"plot takes no PETSc options, such as {petsc_words[0]}")
    with lasting_objects():
        from ..results.plots import plot
    choices = {name: getattr(arguments, name) for name in ("animate", "field", "columns", "format", "output")}
    choices |= {name: sum(lists, []) for name in ("times", "window") if (lists := getattr(arguments, name))}
    for path in plot(arguments.folders, **choices):
        say(f"Wrote {path}")
    return DONE
