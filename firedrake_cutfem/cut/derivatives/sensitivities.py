"""The derivatives of one number by all the functions, constants and cuts that its forms hold.

A hand-written adjoint adds to them form by form, and takes each out when it reaches the place where that
function was set. An array of nodal sensitivities is this rank's share: the derivative by a node's value is
the sum over all ranks that hold the node. Linear maps can then be transposed without any communication.
"""

import ctypes
from collections.abc import Iterable
from ctypes import byref, c_int, c_void_p
from functools import cache
from typing import TYPE_CHECKING, Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from ... import backend
from ...backend import raw
from ..assembly.forms import CompiledForm
from ..assembly.loops import Loop
from ..assembly.sums import Selection, Sum
from ..geometry.recipes import LocalRecipe
from ..kernels import address, index_address, prelude, source
from ..mesh.meshes import evaluation_matrix

if TYPE_CHECKING:
    from ..geometry.cuts import Cut


class _Gradient(ctypes.Structure):
    _fields_ = [("values", c_void_p), ("cell_nodes", c_void_p)]
    _fields_ += [(name, c_int) for name in ("nodes_per_cell", "components", "offset")]  # type: ignore[misc]


@cache
def _library() -> backend.Library:
    return backend.library(prelude() + source("loop.c") + source("add_to_gradients.c"))


class Sensitivities:
    """No derivatives are computed by the functions in `held`."""

    def __init__(self, comm: MPI.Comm, held: Iterable[fd.Function] = ()) -> None:
        self.comm, self.held = comm, set(held)
        # By the data, which a weight shares with its plain function.
        self._arrays: dict[int, tuple[Any, np.ndarray]] = {}
        #: The recipes whose functions have sensitivities that are not yet passed on to their cuts.
        self.pending: dict[LocalRecipe, None] = {}

    def of(self, field: fd.Function | fd.Constant) -> np.ndarray:
        """Add to it in place. It has the shape of the field's own values, and never moves."""
        if id(field.dat) not in self._arrays:
            self._arrays[id(field.dat)] = field, np.zeros(raw.storage(field).shape)
        return self._arrays[id(field.dat)][1]

    def add(self, field: fd.Function | fd.Constant, values: np.ndarray | float) -> None:
        sums = self.of(field)
        sums += np.reshape(values, sums.shape) if np.ndim(values) else values

    def take(self, field: fd.Function | fd.Constant) -> np.ndarray:
        """Return this rank's share, and start again from zero."""
        taken = self.of(field).copy()
        self.of(field).fill(0.0)
        return taken

    def take_whole(self, function: fd.Function) -> np.ndarray:
        """The same with all ranks' shares added up at each node. Collective."""
        return backend.reduce_halo(function.function_space(), self.take(function), MPI.SUM)

    def take_number(self, constant: fd.Constant) -> float:
        """The same for a scalar constant. Collective."""
        return self.comm.allreduce(self.take(constant).item())

    def clear(self) -> None:
        for _, values in self._arrays.values():
            if values.any():  # Pages that were never written take no memory.
                values.fill(0.0)
        self.pending.clear()

    def pass_through(self, cut: "Cut") -> np.ndarray:
        """Take those of the cut's weights and normals, and return those of its level set. Collective."""
        nodal = self.take(cut.origin.interpolant)
        for recipe in [recipe for recipe in self.pending if cut in recipe.cuts]:
            del self.pending[recipe]
            nodal += recipe.pulled_back(cut, self.of(recipe.weight))
        space = cut.level_set.function_space()
        return nodal if space == cut.sign_space else evaluation_matrix(space, cut.sign_space).T @ nodal


def with_multipliers(form: ufl.Form) -> tuple[ufl.Form, list[fd.Function]]:
    """`form` with a new function in place of each part of its test function, and these functions."""
    if not form.arguments():
        return form, []
    test = form.arguments()[0]
    functions = [fd.Function(space.collapse()) for space in test.function_space()]
    components = [function[at] for function in functions for at in np.ndindex(function.ufl_shape)]
    is_mixed = test.ufl_element().family() == "Mixed"
    return ufl.replace(form, {test: ufl.as_vector(components) if is_mixed else functions[0]}), functions


class FormGradient(CompiledForm):
    """The gradient of a functional, or of a linear form whose test function has given values.

    No derivatives are computed by the functions in `held`, nor by these values, the `multipliers`.
    """

    def __init__(
        self, form: ufl.Form, sensitivities: Sensitivities, held: Iterable[fd.Function] = ()
    ) -> None:
        _library()
        functional, self.multipliers = with_multipliers(form)
        stepwise = (f for f in form.coefficients() if getattr(getattr(f, "recipe", None), "is_stepwise", 0))
        self._held = {*sensitivities.held, *held, *self.multipliers, *stepwise}
        self._compile(functional, self._held)
        self._sensitivities, self._sums = sensitivities, dict[int, tuple[Sum, Any]]()
        self._moving = [recipe for recipe in self._recipes if not recipe.is_stepwise]

    def _sum_for(self, loop: Loop) -> tuple[Sum, Any]:
        gradients, held = [], {id(field.dat) for field in (*self._held, loop.support.mesh.coordinates)}
        for field, offset in zip((*loop.functions, *loop.constants), loop.offsets, strict=False):
            if id(field.dat) in held:
                continue
            values = self._sensitivities.of(field)
            if isinstance(field, fd.Constant):
                gradients.append(_Gradient(address(values), None, 1, values.size, offset))
            else:
                nodes, width = backend.cell_nodes(field.function_space()), field.function_space().block_size
                gradients.append(
                    _Gradient(address(values), index_address(nodes), nodes.shape[1], width, offset)
                )
        array = (_Gradient * len(gradients))(*gradients)
        return Sum(ctypes.addressof(array), None, len(array)), array

    def add(self, *multipliers: np.ndarray) -> None:
        """Add it to the sensitivities. The `multipliers` are nodal values, halo included. Collective."""
        for function, values in zip(self.multipliers, multipliers, strict=False):
            backend.assign_with_halo(function, values)
        table, functions, selection = self.work().table, _library().functions, Selection()
        for place, loop in enumerate(table.loops):
            if not loop.support.candidates.count:
                continue
            if place not in self._sums:
                self._sums[place] = self._sum_for(loop)
            target, description = self._sums[place][0], table.descriptions[place]
            if functions.run_loops(
                byref(description), 1, byref(selection), byref(target), None, functions.add_to_gradients
            ):
                raise MemoryError("no memory for a kernel's local tensor")
        self._sensitivities.pending |= dict.fromkeys(self._moving)


class ScaledGradient:
    """The gradient of a functional times a number."""

    def __init__(self, form: ufl.Form, sensitivities: Sensitivities) -> None:
        self._factor = fd.Constant(1.0)
        self._gradient = FormGradient(self._factor * form, sensitivities)

    def add(self, factor: float) -> None:
        """`factor` is the same on all ranks. Collective."""
        backend.set_constant(self._factor, factor)
        self._gradient.add()
