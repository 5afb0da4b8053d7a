"""A Dirichlet condition whose nodes change, and what Firedrake's solvers need in order to follow it."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Protocol

import firedrake as fd
import numpy as np
from firedrake import solving
from firedrake.adjoint_utils.blocks import GenericSolveBlock
from firedrake.assemble import ExplicitMatrixAssembler
from firedrake.mg.ufl_utils import coarsen
from firedrake.petsc import PETSc
from pyadjoint import Block, get_working_tape
from pyop2 import op2

from ..support.errors import InputError
from .tape import CutFunction, FollowingVariable, Recipe, RecipeBlock


class ActiveCells(Protocol):
    #: A new array after each change.
    cells: np.ndarray

    @property
    def recipe(self) -> Recipe | None:
        """Of a DG0 function that is positive in its cells."""

    def active_nodes(self, space: fd.FunctionSpace, cells: np.ndarray | None = None) -> np.ndarray: ...


class _Outside:
    """Stands where a `DirichletBC` expects a boundary marker, and so survives field splitting."""

    def __init__(self, region: ActiveCells, taped_cells: np.ndarray | None = None) -> None:
        self.region = region
        #: The region's cells as they were, while the adjoint's tape replays a solve.
        self.taped_cells = taped_cells

    @property
    def cells(self) -> np.ndarray:
        return self.region.cells if self.taped_cells is None else self.taped_cells

    def __int__(self) -> int:
        """Only a restricted space asks for the marker's number."""
        raise InputError(
            "restrict=True does not work with deactivate, whose nodes are no boundary; "
            "leave it out, or use ActiveUnknowns for a system of the active unknowns alone"
        )


class _CellsBlock(RecipeBlock):
    """Its output is a condition, whose checkpoint is the mask of the active cells."""

    def _checkpoint_of(self, values: np.ndarray) -> np.ndarray:
        return values > 0


class InactiveBC(fd.DirichletBC):
    """Holds the nodes that are outside a region now at zero."""

    _cells: np.ndarray | None = None

    @classmethod
    def outside(cls, region: ActiveCells, space: fd.FunctionSpace) -> "InactiveBC":
        return cls(space, 0, (_Outside(region),))

    @property
    def node_set(self) -> op2.Subset:
        """Collective."""
        (outside,), space = self.sub_domain, self.function_space()
        if self._cells is not (cells := outside.cells):
            nodes = np.flatnonzero(~outside.region.active_nodes(space, cells)).astype(PETSc.IntType)
            self._cells, self._node_set = cells, op2.Subset(space.node_set, nodes)
        return self._node_set

    @property
    def nodes(self) -> np.ndarray:
        return self.node_set.indices

    def create_block_variable(self) -> FollowingVariable:
        self.block_variable = variable = FollowingVariable(self)  # The attribute is a weak reference.
        return variable

    def _ad_will_add_as_dependency(self) -> None:
        self.block_variable.save_output(overwrite=False)

    def put_on_tape(self) -> None:
        recipe = self.sub_domain[0].region.recipe
        self.block = _CellsBlock(recipe) if recipe else _FixedCells(self.sub_domain[0].cells)
        get_working_tape().add_block(self.block)
        self.block.add_output(self.create_block_variable())

    def _ad_create_checkpoint(self) -> np.ndarray:
        return self.sub_domain[0].cells

    def _ad_restore_at_checkpoint(self, cells: np.ndarray) -> "InactiveBC":
        return type(self)(self.function_space(), 0, (_Outside(self.sub_domain[0].region, cells),))


class _FixedCells(Block):
    """For cells that no cut decides."""

    def __init__(self, cells: np.ndarray) -> None:
        super().__init__()
        self._cells = cells

    def recompute(self, markings: bool = False) -> None:
        self.get_outputs()[0].checkpoint = self._cells


class Conditions(list):
    """Those of a mixed space. Firedrake takes them alone, or as one entry among other conditions."""


def flattened(conditions: Any) -> Any:
    if isinstance(conditions, list | tuple) and any(
        isinstance(condition, Conditions) for condition in conditions
    ):
        return [
            part
            for condition in conditions
            for part in (condition if isinstance(condition, Conditions) else [condition])
        ]
    return conditions


def _following_nodes(parloops: Callable[..., Any]) -> Callable[..., Any]:
    """A matrix's assembler keeps its loops, and in them the rows and columns that conditions mask."""

    @wraps(parloops)
    def current_parloops(assembler: ExplicitMatrixAssembler, *arguments: Any) -> Any:
        node_sets = [bc.node_set for bc in assembler._bcs if isinstance(bc, InactiveBC)]
        if list(map(id, node_sets)) != list(map(id, vars(assembler).get("_masked_nodes", ()))):
            vars(assembler).pop("_parloops", None)
            assembler._masked_nodes = node_sets
        return parloops(assembler, *arguments)

    return current_parloops


class MultigridRefusal(InputError):
    def __init__(self) -> None:
        super().__init__(
            "geometric multigrid does not work with deactivate or with cut measures on the boundary, "
            "because the coarse meshes are not cut; use algebraic multigrid (pc_type gamg)"
        )


def _refuse_coarsening(*_: Any, **__: Any) -> None:
    raise MultigridRefusal


def _coarsen_cut_function(function: CutFunction, *arguments: Any, **keywords: Any) -> fd.Function:
    if function.ufl_element().family() == "HDiv Trace":
        raise MultigridRefusal
    return coarsen.dispatch(fd.Function)(function, *arguments, **keywords)


def _check_geometry_follows(solver: fd.NonlinearVariationalSolver) -> None:
    """Newton's method does not cut again, and would solve for the first geometry."""
    problem = solver._problem
    if problem.is_linear or solver._ctx._pre_function_callback or not isinstance(problem.J, fd.Form):
        return
    recipes = [
        coefficient.recipe
        for coefficient in problem.J.coefficients()
        if isinstance(coefficient, CutFunction) and coefficient.recipe
    ]
    if any(
        problem.u in origin.functions
        for recipe in recipes
        if recipe.is_derivative
        for origin in recipe.origins
    ):
        raise InputError(
            "the unknown is the level set of a cut in its own equation. To let the geometry follow, pass "
            "pre_function_callback=lambda _: cut.update() to the solver; to hold it fixed, cut with a copy"
        )


def _unwrapping_refusals(solve: Callable[..., Any]) -> Callable[..., Any]:
    """PETSc turns an exception in a callback into its error 101 and a stack of C functions."""

    @wraps(solve)
    def clear_solve(solver: fd.NonlinearVariationalSolver, *arguments: Any, **keywords: Any) -> Any:
        _check_geometry_follows(solver)
        try:
            return solve(solver, *arguments, **keywords)
        except PETSc.Error as error:
            cause: BaseException | None = error
            while cause is not None and not isinstance(cause, MultigridRefusal):
                cause = cause.__cause__
            if cause is None:
                raise
            raise MultigridRefusal from None

    return clear_solve


def _with_flat_conditions(initialise: Callable[..., None]) -> Callable[..., None]:
    @wraps(initialise)
    def flat(
        block: Any, lhs: Any, rhs: Any, function: Any, bcs: Any, *arguments: Any, **keywords: Any
    ) -> None:
        initialise(block, lhs, rhs, function, flattened(bcs), *arguments, **keywords)

    return flat


def extend_solvers() -> None:
    """Forms and conditions that have nothing to do with a cut behave as they did."""
    ExplicitMatrixAssembler.parloops = _following_nodes(ExplicitMatrixAssembler.parloops)
    fd.NonlinearVariationalSolver.solve = _unwrapping_refusals(fd.NonlinearVariationalSolver.solve)
    extract = solving._extract_bcs
    solving._extract_bcs = lambda conditions: extract(flattened(conditions))
    # A taped solve reads its conditions before any of them can tell that a tape is in use.
    GenericSolveBlock.__init__ = _with_flat_conditions(GenericSolveBlock.__init__)
    coarsen.register(InactiveBC, _refuse_coarsening)
    coarsen.register(CutFunction, _coarsen_cut_function)
