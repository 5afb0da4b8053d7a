"""The command line."""

import argparse
import re
from pathlib import Path
from typing import NoReturn

from .. import __version__
from ..support.errors import InputError
from ..support.spelling import is_option_name


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def duration(text: str) -> float:
    """Seconds, MM:SS or HH:MM:SS."""
    parts = [float(part) for part in text.split(":")]
    if len(parts) > 3 or not sum(parts) > 0 or min(parts) < 0:
        raise ValueError(text)
    return sum(part * 60**k for k, part in enumerate(reversed(parts)))


def numbers(text: str) -> list[float]:
    """One, or several with commas between them."""
    return [float(part) for part in text.strip(" ,").split(",")]


def _add_plot(plot: argparse.ArgumentParser) -> None:
    plot.set_defaults(action=("plot", "plot_results"))
    plot.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="several are compared")
    plot.add_argument("--times", type=numbers, nargs="+", metavar="T", help="of the interface and the fields")
    plot.add_argument("--window", type=numbers, nargs="+", metavar="BOUND", help="XMIN XMAX YMIN YMAX")
    plot.add_argument(
        "--field", metavar="NAME", help="draw this alone: pressure, vorticity, streamlines, ..."
    )
    plot.add_argument("--columns", nargs="+", default=(), metavar="NAME", help="draw these alone, over time")
    plot.add_argument("--format", default="png", help="png, pdf or svg")
    plot.add_argument("--output", type=Path, metavar="DIR", help="the folder for the pictures")
    plot.add_argument("--animate", action="store_true", help="write animation.gif too")


def _add_fit(fit: argparse.ArgumentParser) -> None:
    fit.set_defaults(action=("fit", "fit_case"), restart=False)
    fit.add_argument(
        "--data", type=Path, required=True, metavar="FILE.csv", help="a column time, and columns of the run's"
    )
    fit.add_argument(
        "--vary", nargs="+", action="extend", required=True, metavar="NAME", help="of the case's [constants]"
    )
    fit.add_argument("--output", type=Path, metavar="DIR", help="the folder (default: results/CASE_fit)")
    fit.add_argument("--overwrite", action="store_true", help="replace the fit in DIR")


def make_parser() -> Parser:
    parser = Parser(
        prog="firedrake-cutfem", description="Two-phase flow with cut finite elements.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    epilog = (
        "Options with one dash, such as -ksp_monitor or -log_view, are PETSc's. "
        "Exit status: 0 done, 1 the run failed, 2 bad input, 75 stopped early and saved."
    )
    run = commands.add_parser("run", help="simulate a case", epilog=epilog, allow_abbrev=False)
    check = commands.add_parser(
        "check", help="validate a case and print its size and scales", allow_abbrev=False
    )
    converge = commands.add_parser(
        "converge", help="estimate a case's errors from coarser runs", epilog=epilog, allow_abbrev=False
    )
    fit = commands.add_parser(
        "fit", help="vary a case's constants to match measurements", epilog=epilog, allow_abbrev=False
    )
    run.set_defaults(action=("cases", "run_case"))
    check.set_defaults(action=("cases", "check_case"), restart=False)
    converge.set_defaults(action=("converge", "converge_case"))
    for command in (run, check, converge, fit):
        command.add_argument("case", type=Path, metavar="CASE.toml")
        command.add_argument(
            "--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help="override a key of the case"
        )
        command.add_argument(
            "--ignore-memory", action="store_true", help="go on even if the case seems too large"
        )
    _add_fit(fit)
    check.add_argument("--no-time", action="store_true", help="take no steps to estimate the time")
    converge.add_argument(
        "--runs", type=int, default=3, help="how many, the case itself included (default: 3)"
    )
    for command, default in ((run, "results/CASE"), (converge, "results/CASE_convergence")):
        command.add_argument(
            "--output", type=Path, metavar="DIR", help=f"the folder for the results (default: {default})"
        )
        existing = command.add_mutually_exclusive_group()
        existing.add_argument(
            "--restart", action="store_true", help="continue from the newest checkpoint in DIR"
        )
        existing.add_argument("--overwrite", action="store_true", help="replace the results in DIR")
        command.add_argument(
            "--wall-time",
            type=duration,
            metavar="[[HH:]MM:]SS",
            help="save and stop before this much time has passed",
        )
    precompile = commands.add_parser(
        "precompile", help="fill the kernel cache, so that runs start at once", allow_abbrev=False
    )
    precompile.set_defaults(action=("precompile", "precompile_cases"))
    precompile.add_argument(
        "cases", type=Path, nargs="*", metavar="CASE.toml", help="default: the usual kinds of case"
    )
    precompile.add_argument(
        "--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help="override a key of each case"
    )
    _add_plot(commands.add_parser("plot", help="draw the results of runs", allow_abbrev=False))
    return parser


def split_arguments(words: list[str]) -> tuple[list[str], list[str]]:
    """Ours, and PETSc's."""
    ours: list[str] = []
    theirs: list[str] = []
    may_be_value = False
    for word in words:
        is_name = is_option_name(word) and word != "-h"
        is_value = may_be_value and not (
            is_name or word.startswith("--") or word.endswith(".toml") or word == "-h"
        )
        if is_name or is_value:
            theirs.append(word)
        else:  # Without the space, argparse would take a number such as -1e-3 for an option.
            ours.append(" " * bool(re.fullmatch(r"-[\d.][-+\d.,eE]*", word)) + word)
        may_be_value = is_name and word != "-prefix_pop"
    return ours, theirs
