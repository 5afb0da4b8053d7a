"""A Dirichlet condition whose nodes change, and what Firedrake's solvers need in order to follow it."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Protocol

import firedrake as fd
import numpy as np
from firedrake.assemble import ExplicitMatrixAssembler
from firedrake.mg.ufl_utils import coarsen
from firedrake.petsc import PETSc
from pyop2 import op2

from ..errors import InputError
from .derivatives import CutFunction


class ActiveCells(Protocol):
    #: A new array after each change.
    cells: np.ndarray

    def active_nodes(self, space: fd.FunctionSpace) -> np.ndarray: ...


class _Outside:
    """Stands where a `DirichletBC` expects a boundary marker, and so survives field splitting."""

    def __init__(self, region: ActiveCells) -> None:
        self.region = region

    def __int__(self) -> int:
        """Only a restricted space asks for the marker's number."""
        raise InputError(
            "restrict=True does not work with deactivate, whose nodes are no boundary; "
            "leave it out, or use ActiveUnknowns for a system of the active unknowns alone"
        )


class InactiveBC(fd.DirichletBC):
    """Holds the nodes that are outside a region now at zero."""

    _cells: np.ndarray | None = None

    @classmethod
    def outside(cls, region: ActiveCells, space: fd.FunctionSpace) -> "InactiveBC":
        return cls(space, 0, (_Outside(region),))

    @property
    def node_set(self) -> op2.Subset:
        """Collective."""
        region, space = self.sub_domain[0].region, self.function_space()
        if self._cells is not region.cells:
            nodes = np.flatnonzero(~region.active_nodes(space)).astype(PETSc.IntType)
            self._cells, self._node_set = region.cells, op2.Subset(space.node_set, nodes)
        return self._node_set

    @property
    def nodes(self) -> np.ndarray:
        return self.node_set.indices


def _following_nodes(parloops: Callable[..., Any]) -> Callable[..., Any]:
    """A matrix's assembler keeps its loops, and in them the rows and columns that conditions mask."""

    @wraps(parloops)
    def current_parloops(assembler: ExplicitMatrixAssembler, *arguments: Any) -> Any:
        node_sets = [each.node_set for each in assembler._bcs if isinstance(each, InactiveBC)]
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


def _unwrapping_refusals(solve: Callable[..., Any]) -> Callable[..., Any]:
    """PETSc turns an exception in a callback into its error 101 and a stack of C functions."""

    @wraps(solve)
    def clear_solve(*arguments: Any, **keywords: Any) -> Any:
        try:
            return solve(*arguments, **keywords)
        except PETSc.Error as error:
            cause: BaseException | None = error
            while cause is not None and not isinstance(cause, MultigridRefusal):
                cause = cause.__cause__
            if cause is None:
                raise
            raise MultigridRefusal from None

    return clear_solve


def extend_solvers() -> None:
    """Forms and conditions that have nothing to do with a cut behave as they did."""
    ExplicitMatrixAssembler.parloops = _following_nodes(ExplicitMatrixAssembler.parloops)
    fd.NonlinearVariationalSolver.solve = _unwrapping_refusals(fd.NonlinearVariationalSolver.solve)
    coarsen.register(InactiveBC, _refuse_coarsening)
    coarsen.register(CutFunction, _coarsen_cut_function)
