"""What the experiments share: running cases, and reporting."""

import json
import os
import resource
import shlex
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from verification.cases import EXAMPLES
from verification.measures import Columns, read_columns


class RunFailed(RuntimeError):
    """The command has said why on its standard error."""


class Result(NamedTuple):
    folder: Path
    columns: Columns
    cpu_seconds: float


def execute(command: Sequence[Any], ranks: int = 1, **options: Any) -> tuple[str, float]:
    """The output of a command, and the CPU seconds of its whole process."""
    launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    # An explicit environment leaves out what MPI added to this process's.
    options.setdefault("env", os.environ | {"OMP_NUM_THREADS": "1"})
    words = [str(each) for each in (*launcher, *command)]
    try:
        output = subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True, **options).stdout
    except subprocess.CalledProcessError as error:
        raise RunFailed(f"`{shlex.join(words)}` ended with the status {error.returncode}") from None
    except OSError as error:
        raise RunFailed(f"cannot start {words[0]}: {error.strerror}") from None
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return output, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


class Bench:
    """One experiment's folder and report."""

    def __init__(self, name: str, arguments: Namespace) -> None:
        self.arguments, self.misses = arguments, 0
        self.folder = arguments.output / name
        self.folder.mkdir(parents=True, exist_ok=True)
        self._report = self.folder / "report.md"
        self._report.write_text("")
        self.say(f"# {name}\n")

    def run(
        self, label: str, example: str | Path, *overrides: str, is_timed: bool = False, ranks: int = 0
    ) -> Result:
        """Run an example or a case file with the command, as a user would. Runs with one label are shared."""
        folder = self.arguments.output / "runs" / label
        case = example if isinstance(example, Path) else EXAMPLES / f"{example}.toml"
        stamp, request = folder / "request.json", json.dumps([case.read_text(), overrides])
        is_same = self.arguments.reuse and not is_timed and stamp.exists() and stamp.read_text() == request
        finished, seconds = folder / "finished", 0.0
        if not (is_same and finished.exists()):
            folder.mkdir(parents=True, exist_ok=True)
            finished.unlink(missing_ok=True)
            stamp.write_text(request)
            mode = "--restart" if is_same and any(folder.glob("checkpoints/*.h5")) else "--overwrite"
            command = [sys.executable, "-m", "firedrake_cutfem", "run", case, "--output", folder, mode]
            command += [word for override in overrides for word in ("--set", override)]
            _, seconds = execute(command, ranks or (1 if is_timed else self.arguments.ranks))
            finished.touch()
        return Result(folder, read_columns(folder), seconds)

    def say(self, text: str) -> None:
        print(text, flush=True)
        with open(self._report, "a") as report:
            print(text, file=report)

    def say_cost(self, columns: Columns) -> None:
        added = abs(columns["volume_correction"]).max() / columns["volume"].max()
        steps, seconds = len(columns["time"]) - 1, columns["wall_time"][-1]
        self.say(
            f"  {steps} steps in {seconds:.0f} s; corrections of up to {100 * added:.2g} % of the volume"
        )

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]], digits: int = 4) -> None:
        self.say("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
        for row in rows:
            cells = (f"{each:.{digits}g}" if isinstance(each, float) else str(each) for each in row)
            self.say("| " + " | ".join(cells) + " |")
        self.say("")

    def target(self, name: str, value: float, low: float = -np.inf, high: float = np.inf) -> None:
        is_met = low <= value <= high
        self.misses += not is_met
        self.say(f"- {name}: {value:.5g}, wanted in [{low:.5g}, {high:.5g}]: {'met' if is_met else 'MISSED'}")

    def fail(self, cause: Exception) -> None:
        self.misses += 1
        self.say(f"- FAILED: {cause}")

    def save(self, figure: Figure, name: str) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=90)
        self.say(f"\n![{name}]({name}.png)")


def error_against_time(error_name: str, codes: Mapping[str, Sequence[Sequence[float]]]) -> Figure:
    figure, (axes,) = panels(1)
    draw_error_against_time(axes, error_name, codes)
    return figure


def draw_error_against_time(
    axes: Axes, error_name: str, codes: Mapping[str, Sequence[Sequence[float]]]
) -> None:
    """`codes` has the CPU seconds and the error of each code's runs."""
    for name, runs in codes.items():
        if runs:
            axes.loglog(*zip(*runs, strict=True), "o-", label=name)
    # Over a decade or so, powers of ten would overlap.
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.set(xlabel="CPU seconds", ylabel=error_name), axes.legend(), axes.grid(alpha=0.3, which="both")


def panels(count: int, height: float = 3.4, **options: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(max(3.8 * count, 5.5), height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False, subplot_kw=options).flat)
