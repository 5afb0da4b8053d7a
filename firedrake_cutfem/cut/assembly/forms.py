"""The fast path: forms assembled only where they are non-zero, for the active unknowns alone."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import ArrayLike

from ... import backend
from ...support.errors import InputError
from ..geometry.recipes import LocalRecipe
from .loops import LoopTable, loop_library, make_loops
from .matrices import Fields, nested_matrix
from .sums import MatrixSum, VectorSum, Work, sum_functional
from .unknowns import ActiveUnknowns


class CompiledForm:
    """A form, compiled once, that follows its cuts and coefficients as they change."""

    def __init__(self, form: ufl.Form) -> None:
        self._compile(form, None)

    def _compile(self, form: ufl.Form, held: Collection[fd.Function] | None) -> None:
        self.form = form
        loop_library()  # It builds while TSFC works.
        self._table = LoopTable(loops := make_loops(form, held))
        self._functions = list(dict.fromkeys(function for loop in loops for function in loop.functions))
        recipes = (getattr(function, "recipe", None) for function in form.coefficients())
        self._recipes = [recipe for recipe in recipes if isinstance(recipe, LocalRecipe)]
        self._checked_space: object = None
        self._is_parallel = any(loop.support.mesh.comm.size > 1 for loop in loops)

    def assemble(self, unknowns: ActiveUnknowns | None = None) -> Any:
        """A number, or a vector or matrix over `unknowns`. Collective."""
        arguments = self.form.arguments()
        if not arguments:
            return self.form.ufl_domain().comm.allreduce(sum_functional(self.work()))
        if unknowns is None or unknowns.modes > 1 or not self._has_arguments_in(unknowns.space):
            raise InputError(
                "assembling this form needs the ActiveUnknowns of its test and trial space, with one mode"
            )
        if len(arguments) == 1:
            return assemble_vector(unknowns, [Term(self)])
        unknowns.free_dropped_objects()
        matrix = assemble_matrix(unknowns, [Term(self)])
        if len(unknowns.parts) == 1:
            matrix.setBlockSize(unknowns.block_size([0]))  # Multigrid keeps a node's components together.
        return matrix

    def _has_arguments_in(self, space: fd.FunctionSpace) -> bool:
        if space is not self._checked_space:  # Comparing spaces takes as long as a small loop.
            if any(argument.function_space() != space for argument in self.form.arguments()):
                return False
            self._checked_space = space
        return True

    def work(self, within: np.ndarray | None = None) -> Work:
        """The loops, with all that they read brought up to date."""
        backend.note_untaped_use(self.form.coefficients())
        for recipe in self._recipes:
            recipe.catch_up()
        if self._is_parallel:
            for function in self._functions:
                backend.read(function)  # Brings the halo up to date.
        self._table.bind()
        return Work(self._table, within)


class Term(NamedTuple):
    """`form` ⊗ `factors`, with a factor for each time mode, or [test mode, trial mode] for a matrix."""

    form: CompiledForm
    factors: ArrayLike = 1.0
    #: A mask of the cells to integrate over, if not all.
    within: np.ndarray | None = None


def assemble_vector(unknowns: ActiveUnknowns, terms: Iterable[Term]) -> PETSc.Vec:
    """Terms are assembled one by one, so a generator may change coefficients between them."""
    vector = VectorSum(unknowns)
    for term in terms:
        vector.add(term.form.work(term.within), term.factors)
    return vector.finish()


def assemble_matrix(
    unknowns: ActiveUnknowns, terms: Sequence[Term], fields: Fields | None = None
) -> PETSc.Mat:
    """With `fields`, a nest of their blocks, which `PCFIELDSPLIT` need not copy."""
    works = [term.form.work(term.within) for term in terms]
    groups = fields or [range(len(unknowns.parts))]
    slots = {parts: unknowns.slots_of(parts) for parts in map(tuple, groups)}

    def block(rows: tuple[int, ...], columns: tuple[int, ...]) -> PETSc.Mat:
        matrix = MatrixSum(unknowns, works, (rows, columns), slots[rows], slots[columns])
        for term, work in zip(terms, works, strict=True):
            matrix.add(work, term.factors)
        return matrix.finish()

    blocks = [[block(rows, columns) for columns in slots] for rows in slots]
    return nested_matrix(blocks, list(map(unknowns.block_size, fields))) if fields else blocks[0][0]
