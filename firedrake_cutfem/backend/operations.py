"""Work with a hand-written adjoint, as one block on the tape of firedrake.adjoint."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import firedrake as fd
import numpy as np
import ufl
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from firedrake.adjoint_utils.checkpointing import maybe_disk_checkpoint
from pyadjoint import Block, OverloadedType, get_working_tape, no_annotations

from ..support.errors import InputError
from .layout import reference_element
from .raw import storage
from .tape import _extend_tape, _Place
from .values import assign_with_halo, read

_FIRST_ORDER = (
    "a Simulation has no tangent linear model and no Hessian, only the adjoint; use differences of gradients"
)


class ByState(dict[str, np.ndarray]):
    """The derivatives by a state's fields and numbers, under their names. A missing one is zero."""

    def __iadd__(self, other: Mapping[str, np.ndarray]) -> "ByState":
        self.update({name: self.get(name, 0.0) + values for name, values in other.items()})
        return self


class _Checkpoint(NamedTuple):
    """An immutable value is its own copy."""

    value: Any

    def _ad_create_checkpoint(self) -> "_Checkpoint":
        return self


class TapedState(OverloadedType):
    """The tape's name for an immutable `value` that is replaced from step to step."""

    def __init__(self) -> None:
        super().__init__()
        self.value: Any = None
        self._place: _Place | None = None

    def is_on_tape(self) -> bool:
        return bool(self._place and self._place.is_on_tape())

    def leave_tape(self) -> None:
        self.value, self._place = None, None

    def _ad_create_checkpoint(self) -> _Checkpoint:
        return _Checkpoint(self.value)

    def _ad_restore_at_checkpoint(self, checkpoint: _Checkpoint) -> _Checkpoint:
        return checkpoint

    @property
    def _ad_str(self) -> str:
        return "state"


class Seeds(NamedTuple):
    """The derivatives by an operation's results. Those by functions are this rank's shares, or None."""

    state: ByState
    functions: list[np.ndarray | None]


class Operation(Protocol):
    """Makes a state and functions, from functions and perhaps from another state."""

    def replay(self, state: Any, functions: Sequence[fd.Function]) -> tuple[Any, list[np.ndarray]]: ...

    def pull_back(
        self, state: Any, functions: Sequence[fd.Function], result: Any, seeds: Seeds, wanted: Sequence[bool]
    ) -> tuple[ByState, list[fd.Cofunction | None]]:
        """`result` is what `replay` has made, or None if a schedule has dropped that."""


def _share(seed: Any) -> np.ndarray | None:
    if not isinstance(seed, fd.Cofunction | fd.Function):
        return None
    values = np.zeros_like(storage(seed))
    values[: len(seed.dat.data_ro)] = seed.dat.data_ro
    return values


class OperationBlock(Block):
    """Make it while `functions` still hold what the operation has read, and `finish` it afterwards."""

    def __init__(
        self, operation: Operation, state: TapedState | None, functions: Iterable[fd.Function]
    ) -> None:
        super().__init__()
        _extend_tape()
        self._operation, self._has_state = operation, state is not None
        for dependency in (*filter(None, [state]), *functions):
            self.add_dependency(dependency)

    def finish(self, state: TapedState, value: Any, functions: Iterable[fd.Function]) -> None:
        get_working_tape().add_block(self)
        state.value, state._place = value, _Place()
        for output in (state, *functions):
            self.add_output(output.create_block_variable())
        state.block_variable.save_output()

    def __str__(self) -> str:
        return str(self._operation)

    def _inputs(self) -> tuple[Any, list[fd.Function]]:
        inputs = [variable.saved_output for variable in self.get_dependencies()]
        return inputs.pop(0).value if self._has_state else None, inputs

    @no_annotations
    def recompute(self, markings: bool = False) -> None:
        state, *functions = self.get_outputs()
        value, arrays = self._operation.replay(*self._inputs())
        state.checkpoint = _Checkpoint(value)
        for variable, values in zip(functions, arrays, strict=True):
            assign_with_halo(function := fd.Function(variable.output.function_space()), values)
            variable.checkpoint = maybe_disk_checkpoint(function)

    @no_annotations
    def evaluate_adj(self, markings: bool = False) -> None:
        (state, *outputs), dependencies = self.get_outputs(), self.get_dependencies()
        # A result that is a control no longer depends on what has made it.
        seeds = Seeds(state.adj_value, [None if out.is_control else _share(out.adj_value) for out in outputs])
        wanted = [variable.is_control_dependent or not markings for variable in dependencies]
        if not any(wanted) or (seeds.state is None and all(seed is None for seed in seeds.functions)):
            return
        result, first = state.checkpoint and state.checkpoint.value, int(self._has_state)
        seeds = seeds._replace(state=seeds.state or ByState())
        by_state, gradients = self._operation.pull_back(*self._inputs(), result, seeds, wanted[first:])
        state.adj_value = None  # It is as large as the state.
        for variable, gradient in zip(dependencies, [by_state] * first + gradients, strict=True):
            if gradient is not None:
                variable.add_adj_output(gradient)

    def evaluate_tlm(self, markings: bool = False) -> None:
        dependencies = self.get_dependencies()
        if any(variable.tlm_value is not None or variable.is_control_dependent for variable in dependencies):
            raise InputError(_FIRST_ORDER)

    evaluate_hessian = evaluate_tlm


def cofunction(space: fd.FunctionSpace, parts: Sequence[np.ndarray]) -> fd.Cofunction:
    """From the whole nodal derivatives in each part of `space`."""
    result = fd.Cofunction(space.dual())
    for part, values in zip(result.subfunctions, parts, strict=True):
        # Firedrake's adjoint of an interpolation would count a filled halo twice.
        owned = part.dat.data_wo
        owned.flat = values.ravel()[: owned.size]
    return result


@contextmanager
def holding(values: Mapping[fd.Function | fd.Constant, fd.Function | np.ndarray]) -> Iterator[None]:
    """Give a script's functions and constants the values that they have on the tape, for a while."""
    changed = []
    for field, value in values.items():
        if isinstance(value, np.ndarray):
            pairs = [(storage(field), value)]
        else:
            parts = zip(field.subfunctions, value.subfunctions, strict=True)
            pairs = [(storage(part), read(its)) for part, its in parts if read(part) is not None]
        changed += [(stored, stored.copy(), new) for stored, new in pairs]
    try:
        for stored, _, new in changed:
            stored[...] = new
        yield
    finally:
        for stored, old, _ in changed:
            stored[...] = old


def constant_values(constants: Iterable[fd.Constant]) -> dict[fd.Constant, np.ndarray]:
    return {constant: storage(constant).copy() for constant in constants}


def keep_values(functions: Iterable[fd.Function]) -> None:
    """Before they change behind the tape's back. It may still be asked for the old values."""
    for function in functions:
        if (variable := function._block_variable()) is not None:
            variable.save_output(overwrite=False)


def forget_history(functions: Sequence[fd.Function]) -> None:
    """The same, and what they hold afterwards is a constant to the tape."""
    keep_values(functions)
    for function in functions:
        function.clear_block_variable()


def sum_over_nodes(space: fd.FunctionSpace) -> tuple[ufl.core.expr.Expr, ufl.Measure]:
    """A factor and a measure, whose integral is the sum over each cell's nodes of a Lagrange space."""
    element, mesh = reference_element(space), space.mesh()
    points = [point for functional in element.dual_basis() for point in functional.get_point_dict()]
    rule = QuadratureRule(PointSet(points), np.ones(len(points)), ref_el=element.get_reference_element())
    rule.ufl_signature = repr(rule)
    return 1 / abs(ufl.JacobianDeterminant(mesh)), ufl.dx(domain=mesh, scheme=rule)
