"""Cuts on the tape of firedrake.adjoint.

A cut's level set is taped as an interpolation. Each function that the cut computes gets a block when a taped
form first uses it, so the tape holds only what is needed.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.adjoint_utils.blocks import AssembleBlock, MeshInputBlock
from firedrake.adjoint_utils.checkpointing import maybe_disk_checkpoint
from mpi4py import MPI
from pyadjoint import AdjFloat, Block, annotate_tape, get_working_tape, no_annotations, stop_annotating
from pyadjoint.block_variable import BlockVariable
from scipy.sparse import csr_array
from tsfc.ufl_utils import extract_firedrake_constants
from ufl.algorithms.analysis import extract_coefficients, extract_type
from ufl.core.expr import Expr

from ..support.errors import InputError
from .values import assign, read, reduce_halo

NO_SECOND_DERIVATIVE = (
    "a second derivative through a cut's geometry is not supported; use differences of gradients"
)
NOT_THROUGH_CURVATURE = (
    "the derivative of MeanCurvature with respect to the level set or the mesh is not supported; "
    "on a curved cut, div(cut.normal) has one"
)
_OFF_TAPE = (
    "the adjoint through the fast path's vectors and matrices, redistancing or transport is "
    "not supported, and a control reaches one. Use Firedrake's assemble and solve, or stop_annotating() "
    "where the functional does not need the result"
)
_UNSEEN_CHANGE = (
    "a control reaches a level set that has changed without the tape's knowledge or without cut.update(). "
    "Change it with assign or interpolate while annotating, and then update the cut"
)
_MESH_QUANTITY = (
    "the derivative with respect to the coordinates is not supported for a level set that holds the mesh's "
    "sizes or normals; interpolate it into a Function"
)


@cache
def _extend_tape() -> None:
    """Adapt Firedrake's blocks and pyadjoint's schedules, once something of a cut goes on a tape."""
    from .schedules import mend_schedules
    from .solve_blocks import extend_blocks  # It needs this module's classes.

    extend_blocks()
    mend_schedules()


class _Place:
    """Of the last block on the working tape, to see later whether it is still there."""

    def __init__(self) -> None:
        blocks = get_working_tape().get_blocks()
        self._last = slice(len(blocks) - 1, len(blocks))
        self._blocks = blocks[self._last]

    def is_on_tape(self) -> bool:
        return get_working_tape().get_blocks()[self._last] == self._blocks


def _storage_of(fields: Iterable[Expr]) -> set[int]:
    """Identifies the data behind functions, which their parts and components share."""
    return {id(getattr(part, "_parent", part)) for field in fields for part in getattr(field, "dat", ())}


def _mesh_variables(mesh: fd.MeshGeometry) -> list[Any]:
    return [mesh.block_variable, mesh.coordinates.block_variable]


class _CoordinatesBlock(MeshInputBlock):
    """Gives a copy: Firedrake takes any derivative by the coordinates themselves for that of a shape."""

    @classmethod
    def taped_copy(cls, mesh: fd.MeshGeometry) -> fd.Function:
        block, copy = (
            cls(mesh),
            fd.Function(mesh.coordinates.function_space(), val=read(mesh.coordinates).copy()),
        )
        get_working_tape().add_block(block)
        block.add_output(copy.create_block_variable())
        return copy

    def recompute_component(self, inputs: list[Any], *_: Any) -> Any:
        return maybe_disk_checkpoint(inputs[0].coordinates.copy(deepcopy=True))


class Origin:
    """What one cut is made from. `interpolant` has the nodal values of its last update."""

    def __init__(self, level_set: Expr, interpolant: "CutFunction") -> None:
        self.level_set, self.interpolant, self.mesh = (
            level_set,
            interpolant,
            interpolant.function_space().mesh(),
        )
        self.functions, self._constants = (
            extract_coefficients(level_set),
            extract_firedrake_constants(level_set),
        )
        quantities = extract_type(level_set, ufl.classes.GeometricQuantity)
        self._positions = [quantity for quantity in quantities if isinstance(quantity, ufl.SpatialCoordinate)]
        self._has_mesh_quantities = len(quantities) > len(self._positions)
        self._positions += [function for function in self.functions if function is self.mesh.coordinates]
        interpolant.made_by(Recipe([self], is_material=True))
        self._place: _Place | None = None
        self._is_taped = False
        self._checksums: dict[Any, int] = {}

    def terminals_that_are(self, variable: Expr) -> list[Expr]:
        """Where the level set holds the variable of a derivative."""
        if isinstance(variable, ufl.SpatialCoordinate):
            if self._has_mesh_quantities:
                raise InputError(_MESH_QUANTITY)
            return self._positions
        others = [function for function in self.functions if function is not variable]
        if isinstance(variable, fd.Function) and _storage_of([variable]) & _storage_of(others):
            raise InputError(
                "the level set shares its values with the variable of a derivative, as w.sub(0) does with w, "
                "and UFL cannot see that; use split(w)[0]"
            )
        return [terminal for terminal in (*self.functions, *self._constants) if terminal is variable]

    def note_update(self) -> None:
        #: The tape's names for the level set's functions as they were at the last update.
        self.variables = [function.block_variable for function in self.functions]
        self._is_taped = False
        if annotate_tape():
            self._tape_interpolation()

    def put_on_tape(self) -> None:
        """For a cut that was updated before the tape began. Collective."""
        if self._is_taped and self._place and self._place.is_on_tape():
            return
        with stop_annotating():
            present = read(fd.Function(self.interpolant.function_space()).interpolate(self.level_set))
        misfit = abs(present - read(self.interpolant)).max(initial=0.0)
        sizes = np.array([misfit, abs(present).max(initial=0.0)])
        self.mesh.comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
        if sizes[0] <= 1e-12 * sizes[1]:
            self._tape_interpolation()
        else:
            _Guard(self.variables, _UNSEEN_CHANGE).gives(self.interpolant)
            self._place, self._is_taped = _Place(), True

    def _tape_interpolation(self) -> None:
        _extend_tape()
        self._note_unseen_changes()
        if self._has_mesh_quantities:
            _Guard(_mesh_variables(self.mesh), _MESH_QUANTITY)
        # Firedrake's tape sees neither a constant's changes nor, in an interpolation, the coordinates.
        visible = {
            constant: fd.Constant(constant.values().reshape(constant.ufl_shape))
            for constant in self._constants
        }
        if self._positions:
            visible |= dict.fromkeys(self._positions, _CoordinatesBlock.taped_copy(self.mesh))
        values = read(self.interpolant).copy()
        self.interpolant.interpolate(ufl.replace(self.level_set, visible))
        assign(self.interpolant, values)
        self.variables = [function.block_variable for function in self.functions]
        self._place, self._is_taped = _Place(), True

    def _note_unseen_changes(self) -> None:
        """A function that was changed through its arrays still has its old values on the tape."""
        known, self._checksums = self._checksums, {}
        for function in self.functions:
            variable = function.block_variable
            checksum = zlib.crc32(b"".join(part.data_ro.tobytes() for part in function.dat))
            if variable in known and self.mesh.comm.allreduce(known[variable] != checksum, MPI.LOR):
                if self._place and self._place.is_on_tape():
                    _Guard([variable], _UNSEEN_CHANGE).gives(function)
                else:
                    variable.save_output()
            self._checksums[function.block_variable] = checksum


class Recipe:
    """How a function is computed from cuts. This base is for one with neither replay nor derivative."""

    is_replayable = is_derivative = False
    #: Whether its derivatives vanish.
    is_stepwise = False
    #: Whether its values stay right when the mesh moves and takes the level set along, as volume shares do.
    is_material = False

    def __init__(self, origins: Sequence[Origin], is_material: bool | None = None) -> None:
        self.origins = origins
        if is_material is not None:
            self.is_material = is_material

    def values(self, level_sets: Sequence[np.ndarray]) -> np.ndarray:
        """The local nodal values, from those of each origin's interpolant."""
        raise NotImplementedError

    def jacobian(self, level_sets: Sequence[np.ndarray], index: int | None) -> csr_array:
        """Of the owned values, by the local ones of an origin's interpolant, or else by the coordinates."""
        raise NotImplementedError


class FollowingVariable(BlockVariable):
    """The tape's name for an object that follows a cut, and is put on the tape only when a block uses it.

    That gives the object a new variable. Checkpoint schedules must hear of the new one's use and not of this
    one's, or they drop values that an earlier step's adjoint needs.
    """

    def will_add_as_dependency(self) -> None:
        _extend_tape()
        self.output.put_on_tape()
        BlockVariable.will_add_as_dependency(self.output.block_variable)


class CutFunction(fd.Function):
    """A function that is computed from cuts."""

    recipe: Recipe | None = None
    _taped: tuple[list[Any], _Place | None] = ([], None)

    def made_by(self, recipe: Recipe | None) -> Any:
        self.recipe = recipe
        return self

    def create_block_variable(self) -> FollowingVariable:
        self.block_variable = variable = FollowingVariable(self)  # The attribute is a weak reference.
        return variable

    def put_on_tape(self) -> None:
        if recipe := self.recipe:
            for origin in recipe.origins:
                origin.put_on_tape()
            if self is not recipe.origins[0].interpolant:
                self._put_on_tape(recipe)

    def _put_on_tape(self, recipe: Recipe) -> None:
        inputs = [origin.interpolant.block_variable for origin in recipe.origins]
        inputs += [] if recipe.is_material else [recipe.origins[0].mesh.block_variable]
        state, place = self._taped
        if state == [*inputs, self.dat.dat_version] and place and place.is_on_tape():
            return
        if recipe.is_replayable:
            block = RecipeBlock(recipe)
            get_working_tape().add_block(block)
            block.add_output(self.create_block_variable())
        else:
            _Guard(inputs, NOT_THROUGH_CURVATURE).gives(self)
        self._taped = [*inputs, self.dat.dat_version], _Place()


class RecipeBlock(Block):
    """Depends on the interpolants and then, unless the recipe is material, on the mesh."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.recipe, self._mesh = recipe, recipe.origins[0].mesh
        for origin in recipe.origins:
            origin.put_on_tape()
            self.add_dependency(origin.interpolant)
        if not recipe.is_material:
            self.add_dependency(self._mesh)

    def __str__(self) -> str:
        return f"cut: {type(self.recipe).__name__}"

    def _level_sets(self, inputs: list[Any]) -> list[np.ndarray]:
        return [read(interpolant) for interpolant in inputs[: len(self.recipe.origins)]]

    def _jacobian(self, inputs: list[Any], index: int) -> csr_array:
        return self.recipe.jacobian(
            self._level_sets(inputs), index if index < len(self.recipe.origins) else None
        )

    def _function(self, values: np.ndarray) -> fd.Function:
        function = fd.Function(self.get_outputs()[0].output.function_space())
        assign(function, values)
        return function

    def _checkpoint_of(self, values: np.ndarray) -> Any:
        return maybe_disk_checkpoint(self._function(values))

    def recompute_component(self, inputs: list[Any], *_: Any) -> Any:
        return self._checkpoint_of(self.recipe.values(self._level_sets(inputs)))

    def evaluate_adj_component(
        self, inputs: list[Any], adjoints: list[Any], _: Any, index: int, *__: Any
    ) -> Any:
        if self.recipe.is_stepwise or not isinstance(adjoints[0], fd.Cofunction | fd.Function):
            return None
        is_mesh = index == len(self.recipe.origins)
        space = (self._mesh.coordinates if is_mesh else inputs[index]).function_space()
        values = (self._jacobian(inputs, index).T @ read(adjoints[0]).ravel()).reshape(-1, space.block_size)
        result = fd.Cofunction(space.dual())
        # Firedrake's adjoint of an interpolation would count a filled halo twice.
        result.dat.data_wo.flat = reduce_halo(space, values, MPI.SUM)[: space.node_set.size]
        return result

    def evaluate_tlm_component(self, inputs: list[Any], tangents: list[Any], *_: Any) -> fd.Function | None:
        if self.recipe.is_stepwise:
            return None
        given = [(k, tangent) for k, tangent in enumerate(tangents) if tangent is not None]
        return self._function(
            np.sum([self._jacobian(inputs, k) @ read(tangent).ravel() for k, tangent in given], axis=0)
        )

    @no_annotations
    def evaluate_hessian(self, markings: bool = False) -> None:
        is_reached = any(
            dependency.is_control_dependent or dependency.tlm_value is not None
            for dependency in self.get_dependencies()
        )
        if is_reached and not self.recipe.is_stepwise:
            raise InputError(NO_SECOND_DERIVATIVE)


class _Guard(Block):
    """Stands on the tape for work that is not taped, and fails a replay or derivative that needs it."""

    def __init__(self, variables: list[Any], message: str) -> None:
        super().__init__()
        _extend_tape()
        self._dependencies += variables
        self._message, self._tape = message, get_working_tape()
        self._results: list[fd.Function] = []
        self._tape.add_block(self)

    def gives(self, function: fd.Function) -> None:
        """Record the present values as a result. The block keeps them, since it cannot compute them again."""
        self.add_output(function.create_block_variable())
        with stop_annotating():
            self._results.append(function.copy(deepcopy=True))
        function.block_variable.checkpoint = self._results[-1]

    def recompute(self, markings: bool = False) -> None:
        self._check()
        for variable, result in zip(self.get_outputs(), self._results, strict=True):
            variable.checkpoint = result

    def _check(self, markings: bool = False) -> None:
        reached = set()
        for block in self._tape.get_blocks():
            if any(dependency.is_control or dependency in reached for dependency in block.get_dependencies()):
                if block is self:
                    raise InputError(self._message)
                reached.update(block.get_outputs())
            if block is self:
                break

    evaluate_adj = evaluate_tlm = evaluate_hessian = _check


def _guard_for(functions: Iterable[fd.Function]) -> _Guard:
    variables = []
    for function in functions:
        variables += [function.block_variable, *_mesh_variables(function.function_space().mesh().unique())]
        for origin in (
            function.recipe.origins if isinstance(function, CutFunction) and function.recipe else ()
        ):
            variables += origin.variables
    return _Guard(variables, _OFF_TAPE)


def refuse(message: str, sources: Iterable[fd.Function], results: Iterable[fd.Function] = ()) -> None:
    """For work without a derivative, which has made `results`. It fails if a control reaches `sources`."""
    guard = _Guard([function.block_variable for function in sources], message)
    for function in results:
        guard.gives(function)


def taped_functional(form: ufl.Form, value: float) -> AdjFloat:
    """As if Firedrake had assembled it, which it does in a replay."""
    block, result = AssembleBlock(form), AdjFloat(value)
    get_working_tape().add_block(block)
    block.add_output(result.block_variable)
    return result


def note_untaped_use(functions: Iterable[fd.Function]) -> None:
    """For work that reads `functions` behind the tape's back."""
    if annotate_tape():
        _guard_for(functions)


@contextmanager
def untaped_change(functions: Sequence[fd.Function], *expressions: Expr) -> Iterator[None]:
    """Like `note_untaped_change`, around the work. A script may still ask the tape for the old values."""
    for function in functions if annotate_tape() else ():
        function.block_variable.save_output(overwrite=False)
    yield
    note_untaped_change(functions, *expressions)


def note_untaped_change(functions: Sequence[fd.Function], *expressions: Expr) -> None:
    """For work that has computed `functions` behind the tape's back, from themselves and `expressions`."""
    if annotate_tape():
        guard = _guard_for(
            [*functions, *(field for expression in expressions for field in extract_coefficients(expression))]
        )
        for function in functions:
            guard.gives(function)
