"""The functions and constants that a script has put into a problem, and their stand-ins in the forms."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any
from weakref import WeakValueDictionary

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from ... import backend
from ..problem.numbers import is_number_function


def terminals_in(expressions: Iterable[Any]) -> set[Expr]:
    """Their functions and constants. Forms count as expressions, and anything else has none."""
    return {
        terminal
        for expression in expressions
        if isinstance(expression, Expr | ufl.Form)
        for terminal in (
            *ufl.algorithms.extract_coefficients(expression),
            *backend.form_constants(expression),
        )
    }


def values_of(function: fd.Function) -> np.ndarray:
    return np.concatenate([backend.read(part).ravel() for part in function.subfunctions])


class Inputs:
    """The problem is stated on the mesh `given`, and the forms are on `mesh`.

    A function in a Real space becomes a constant, and so gets the kernels of a number. Another one is copied
    to `mesh`, which `is_child` if it is `given` refined once. Every method is collective.
    """

    def __init__(self, given: fd.MeshGeometry, mesh: fd.MeshGeometry, is_child: bool) -> None:
        self._given, self._mesh, self._is_child = given, mesh, is_child
        self._stand_ins: dict[fd.Function, fd.Function | fd.Constant] = {}
        self._copied: dict[fd.Function, np.ndarray] = {}
        #: For each function that the solution depends on, the names of the fields that hold it.
        self.uses: dict[fd.Function, set[str]] = defaultdict(set)
        #: The constants in these fields. A script may change them from step to step.
        self.constants: WeakValueDictionary[int, fd.Constant] = WeakValueDictionary()
        #: It rises whenever a stand-in takes new values.
        self.revision = 0

    def declare(self, name: str, terminals: Iterable[Expr]) -> None:
        """Note that the solution depends on these functions and constants, or on what they stand for."""
        originals = {id(stand_in): function for function, stand_in in self._stand_ins.items()}
        # Every rank must put them on the adjoint's tape in the same order.
        for terminal in sorted(terminals, key=lambda terminal: terminal.count()):
            if isinstance(terminal := originals.get(id(terminal), terminal), fd.Constant):
                self.constants[id(terminal)] = terminal
            elif terminal is not self._given.coordinates:
                self.uses[terminal].add(name)

    def appear_in(self, expression: Expr | ufl.Form) -> bool:
        """Whether it holds a script's function, whose values may change."""
        return not terminals_in([expression]).isdisjoint(map(self.stand_in, self.uses))

    def stand_in(self, function: fd.Function) -> fd.Function | fd.Constant:
        """What the forms hold in its place. That may be the function itself."""
        if function not in self._stand_ins:
            if is_number_function(function):
                self._stand_ins[function] = fd.Constant(np.zeros(function.ufl_shape))
            elif self._given is not self._mesh and self._given in ufl.domain.extract_domains(function):
                self._stand_ins[function] = fd.Function(
                    function.function_space().reconstruct(mesh=self._mesh)
                )
            else:
                return function
            self._copy(function)
        return self._stand_ins[function]

    def on_mesh(self, expression: Expr) -> Expr:
        """`expression` with the stand-ins, and with the position on the forms' mesh."""
        if self._given not in ufl.domain.extract_domains(expression):
            return expression
        x, functions = ufl.SpatialCoordinate, ufl.algorithms.extract_coefficients(expression)
        replacements = {f: self.stand_in(f) for f in functions if self.stand_in(f) is not f}
        if self._given is not self._mesh:
            replacements[x(self._given)] = x(self._mesh)
        return ufl.replace(expression, replacements) if replacements else expression

    def _copy(self, function: fd.Function) -> None:
        stand_in, self._copied[function] = self._stand_ins[function], values_of(function)
        if isinstance(stand_in, fd.Constant):
            backend.set_constant(stand_in, self._copied[function].reshape(function.ufl_shape))
        elif self._is_child:
            backend.link_to_parent(self._mesh)
            fd.prolong(function, stand_in)
        else:
            stand_in.interpolate(function)

    def refresh(self) -> None:
        """Make the stand-ins follow the functions that have changed."""
        if not self._copied:
            return
        differs = np.array([not np.array_equal(values_of(f), old) for f, old in self._copied.items()])
        self._mesh.comm.Allreduce(MPI.IN_PLACE, differs, MPI.LOR)
        for function, has_changed in zip(list(self._copied), differs, strict=True):
            if has_changed:
                self._copy(function)
                self.revision += 1

    def restricted(self, function: fd.Function, gradient: fd.Cofunction) -> fd.Cofunction:
        """The derivative by `function`, from the `gradient` by its copy."""
        space = function.function_space()
        if self._is_child:
            backend.link_to_parent(self._mesh)
            fd.restrict(gradient, result := fd.Cofunction(space.dual()))
            return result
        return fd.assemble(fd.interpolate(fd.TestFunction(space), gradient))
