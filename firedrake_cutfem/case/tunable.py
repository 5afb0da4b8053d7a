"""A case whose problem has controls for the adjoint, in place of the numbers that some constants decide."""

from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

import firedrake as fd
import numpy as np

from ..support.errors import InputError
from ..support.spelling import flattened
from . import symbolic
from .case import Case

#: Their numbers are fields of the problem, but for those of the keys below.
TUNABLE_TABLES = ("constants", "outer", "inner", "interface", "physics", "initial", "boundary")
PLAIN_KEYS = ("slip_length", "contact_law")
#: Relative, for the derivatives of the numbers by the constants.
DIFFERENCE = 1e-7


class Tunable(NamedTuple):
    case: Case
    controls: list[fd.Function]
    #: [control, constant]
    slopes: np.ndarray


def _numbers(case: Case, mesh: fd.MeshGeometry) -> np.ndarray:
    """All those in the problem's fields."""
    numbers: list[float] = []

    def note(number: float) -> float:
        numbers.append(number)
        return number

    with symbolic.numbers_through(note):
        case.problem_on(mesh)
    return np.array(numbers)


def _check_keys(case: Case, other: Case) -> None:
    ours, theirs = (dict(flattened(each.tables.model_dump())) for each in (case, other))
    for key in (key for key in ours if ours[key] != theirs.get(key)):
        if key.split(".")[0] not in TUNABLE_TABLES or any(name in f"{key}{ours[key]}" for name in PLAIN_KEYS):
            raise InputError(f"the adjoint has no derivative by {key}")


def tunable(case: Case, constants: Mapping[str, float]) -> Tunable:
    """Raises `InputError` if one of `constants`, the case's own, decides anything but fields. Collective."""
    if case.tables.initial.results:
        raise InputError("the adjoint cannot start from an earlier run's results")
    mesh, columns = case.problem.mesh, []
    numbers = _numbers(case, mesh)
    for name, value in constants.items():
        change = DIFFERENCE * (abs(value) or 1.0)
        _check_keys(case, other := case.with_constants({name: value + change}))
        if len(moved := _numbers(other, mesh)) != len(numbers):
            raise InputError(f"the adjoint has no derivative by {name}, which decides between expressions")
        columns.append((moved - numbers) / change)
    slopes, reals = np.column_stack(columns), fd.FunctionSpace(mesh, "R", 0)
    varies = np.count_nonzero(slopes, axis=1) > 0
    values = [
        fd.Function(reals, val=number) if is_varied else float(number)
        for number, is_varied in zip(numbers, varies, strict=True)
    ]
    tuned, in_turn = copy(case), iter(values)
    with symbolic.numbers_through(lambda _: next(in_turn)):
        tuned.problem = case.problem_on(mesh)
    return Tunable(tuned, [values[k] for k in np.flatnonzero(varies)], slopes[varies])
