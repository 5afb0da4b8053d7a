"""The fast path: forms assembled only where they are non-zero, for the active unknowns alone."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import ArrayLike

from ... import backend
from ...support.errors import InputError
from ..geometry.recipes import LocalRecipe
from .loops import Entities, Loop, Support, loop_library, make_loops
from .matrices import Fields, nested_matrix
from .sums import MatrixSum, VectorSum, sum_functional
from .unknowns import ActiveUnknowns


class CompiledForm:
    """A form, compiled once, that follows its cuts and coefficients as they change."""

    def __init__(self, form: ufl.Form) -> None:
        self.form = form
        loop_library()  # It builds while TSFC works.
        self._loops = make_loops(form)
        self._functions = list(dict.fromkeys(function for loop in self._loops for function in loop.functions))
        self._supports: dict[Support, list[Loop]] = {}
        for loop in self._loops:
            self._supports.setdefault(loop.support, []).append(loop)
        recipes = (getattr(function, "recipe", None) for function in form.coefficients())
        self._recipes = [recipe for recipe in recipes if isinstance(recipe, LocalRecipe)]
        self._checked_space: object = None
        self._is_parallel = any(support.mesh.comm.size > 1 for support in self._supports)

    def assemble(self, unknowns: ActiveUnknowns | None = None) -> Any:
        """A number, or a vector or matrix over `unknowns`. Collective."""
        arguments = self.form.arguments()
        if not arguments:
            return self.form.ufl_domain().comm.allreduce(sum_functional(self.work()))
        if unknowns is None or unknowns.modes > 1 or not self._has_arguments_in(unknowns.space):
            raise InputError(
                "assembling this form needs the ActiveUnknowns of its test and trial space, with one mode"
            )
        unknowns.free_dropped_objects()
        if len(arguments) == 1:
            return assemble_vector(unknowns, [Term(self)])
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

    def work(self, within: np.ndarray | None = None) -> list[tuple[Loop, Entities]]:
        """The loops, each with the entities that it must run over now."""
        backend.note_untaped_use(self.form.coefficients())
        for recipe in self._recipes:
            recipe.catch_up()
        if self._is_parallel:
            for function in self._functions:
                backend.read(function)  # Brings the halo up to date.
        return [
            (loop, entities)
            for support, loops in self._supports.items()
            if (entities := support.entities(within)).size
            for loop in loops
        ]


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
    work = [term.form.work(term.within) for term in terms]
    groups = fields or [range(len(unknowns.parts))]
    slots = {parts: unknowns.slots_of(parts) for parts in map(tuple, groups)}

    def block(rows: tuple[int, ...], columns: tuple[int, ...]) -> PETSc.Mat:
        shares = [
            [
                (loop, support)
                for loop, support in of_term
                if loop.block[0] in rows and loop.block[1] in columns
            ]
            for of_term in work
        ]
        matrix = MatrixSum(unknowns, chain(*shares), slots[rows], slots[columns])
        for term, share in zip(terms, shares, strict=True):
            matrix.add(share, term.factors)
        return matrix.finish()

    blocks = [[block(rows, columns) for columns in slots] for rows in slots]
    return nested_matrix(blocks, list(map(unknowns.block_size, fields))) if fields else blocks[0][0]
