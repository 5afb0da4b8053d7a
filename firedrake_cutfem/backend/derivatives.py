"""Refuses the derivatives that would be wrong because UFL and the adjoint's tape do not see a cut being made.

To them a weight is a function like any other, which depends on neither the level set nor the mesh.
"""

import zlib
from collections.abc import Callable, Iterable
from typing import Any

import firedrake as fd
import ufl
from mpi4py import MPI
from pyadjoint import Block, annotate_tape, get_working_tape
from tsfc.ufl_utils import extract_firedrake_constants
from ufl.algorithms.analysis import extract_coefficients, extract_type
from ufl.differentiation import CoefficientDerivative, CoordinateDerivative

from ..errors import InputError
from .raw import storage


def _storage_of(expression: ufl.core.expr.Expr) -> set[int]:
    """Identifies the data behind its functions and constants, which their parts and components share."""
    fields = (*extract_coefficients(expression), *extract_firedrake_constants(expression))
    return {id(getattr(part, "_parent", part)) for field in fields for part in getattr(field, "dat", ())}


class Origin:
    """What one cut is made from. `interpolant` gives the nodal values of its last update."""

    def __init__(self, level_set: ufl.core.expr.Expr, interpolant: fd.Function) -> None:
        self.level_set, self._interpolant = level_set, interpolant
        #: Whether the cut stays in place when the mesh moves, and does not go with it.
        self.is_fixed_in_space = bool(extract_type(level_set, ufl.classes.GeometricQuantity))
        self._functions = extract_coefficients(level_set)
        self.note_update()

    def note_update(self) -> None:
        #: The tape's names for the level set's functions as they were at the last update.
        self.variables = [each.block_variable for each in self._functions]

    def change_detector(self) -> Callable[[], bool]:
        values, comm = storage(self._interpolant).data, self._interpolant.comm
        checksum = zlib.crc32(values)
        return lambda: comm.allreduce(zlib.crc32(values) != checksum, MPI.LOR)


class CutFunction(fd.Function):
    """A function that a cut computes from its level set."""

    origin: Origin | None = None
    #: Whether its values stay right when the mesh moves and takes the level set along, as volume shares do.
    is_material = False
    _taped: tuple[Any, Any] = (None, None)

    def made_from(self, origin: Origin | None, is_material: bool = False) -> Any:
        self.origin, self.is_material = origin, is_material and not (origin and origin.is_fixed_in_space)
        return self

    def hidden_dependencies(self) -> list[Any]:
        mesh = self.function_space().mesh()
        if self.origin is None:
            return []
        return self.origin.variables + ([] if self.is_material else _mesh_variables(mesh))

    def _ad_will_add_as_dependency(self) -> None:
        variables, guard = self._taped
        if self.origin and (
            variables is not self.origin.variables or guard not in get_working_tape().get_blocks()
        ):
            guard = _Guard(self.hidden_dependencies(), _THROUGH_CUT, self.origin.change_detector())
            # A new variable, or the tape would keep the values of the first cut that it saw.
            guard.add_output(self.create_block_variable())
            self._taped = (self.origin.variables, guard)
        super()._ad_will_add_as_dependency()


_THROUGH_CUT = (
    "the adjoint through a cut is not supported: a control changes the cut's level set or its mesh. "
    "Controls that leave the geometry alone work"
)
_AFTER_UPDATE = (
    "the adjoint through a cut is not supported: cut.update() has moved the interface since it was taped, "
    "and a replay would use the wrong geometry. Clear the tape after an update"
)
_OFF_TAPE = (
    "the adjoint through the fast path or a Simulation is not supported, and a control reaches one. "
    "Use Firedrake's assemble and solve, or stop_annotating() where the functional does not need the result"
)


def _mesh_variables(mesh: fd.MeshGeometry) -> list[Any]:
    return [mesh.block_variable, mesh.coordinates.block_variable]


class _Guard(Block):
    """Stands on the tape for work that is not taped, and fails a replay or derivative that needs it."""

    def __init__(self, variables: list[Any], message: str, has_changed: Callable[[], bool] = bool) -> None:
        super().__init__()
        self._dependencies += variables
        self._message, self._has_changed, self._tape = message, has_changed, get_working_tape()
        self._tape.add_block(self)

    def _check(self, markings: bool = False) -> None:
        reached = set()
        for block in self._tape.get_blocks():
            if any(each.is_control or each in reached for each in block.get_dependencies()):
                if block is self:
                    raise InputError(self._message)
                reached.update(block.get_outputs())
            if block is self:
                break
        if self._has_changed():
            raise InputError(_AFTER_UPDATE)

    recompute = evaluate_adj = evaluate_tlm = evaluate_hessian = _check


def note_untaped_use(functions: Iterable[fd.Function]) -> None:
    """For work that reads `functions` behind the tape's back."""
    if annotate_tape():
        variables = []
        for each in functions:
            variables += [each.block_variable, *_mesh_variables(each.function_space().mesh().unique())]
            variables += each.hidden_dependencies() if isinstance(each, CutFunction) else []
        _Guard(variables, _OFF_TAPE)


def _check_derivative(integrand: ufl.core.expr.Expr, variables: ufl.core.expr.Expr, is_shape: bool) -> None:
    for function in extract_coefficients(integrand):
        if not isinstance(function, CutFunction) or function.origin is None:
            continue
        if is_shape and not function.is_material:
            raise InputError(
                "the derivative of a cut integral with respect to the mesh's coordinates is not supported, "
                "except over a side of a cut whose level set is a Function; use finite differences"
            )
        if not is_shape and _storage_of(variables) & _storage_of(function.origin.level_set):
            raise InputError(
                "the derivative of a cut integral with respect to the level set is not supported; "
                "write it as an integral over cut.interface, or cut with a copy to hold the geometry fixed"
            )


def guard_derivatives() -> None:
    """Every `derivative`, Firedrake's or UFL's, makes one of these nodes for each integral."""
    initialise = CoefficientDerivative.__init__

    def checked(node: CoefficientDerivative, integrand: Any, coefficients: Any, *others: Any) -> None:
        _check_derivative(integrand, coefficients, isinstance(node, CoordinateDerivative))
        initialise(node, integrand, coefficients, *others)

    CoefficientDerivative.__init__ = checked
