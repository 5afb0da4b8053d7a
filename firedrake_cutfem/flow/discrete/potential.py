"""The potential Φ of gravity, with g = -∇Φ as far as g has one."""

from functools import cached_property
from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from ufl import dot, grad
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.regions import whole_mesh
from ...cut.mesh.meshes import periods
from ...support.errors import InputError
from ..layout import Element

if TYPE_CHECKING:
    from .discretisation import Discretisation


class GravityPotential:
    """Φ at `time`. Read `value` after `update`, which is collective.

    Uniform gravity has Φ = -g·x, without any part along a periodic axis. Otherwise Φ is the piecewise
    quadratic whose gradient is nearest to -g, and has the mean of -g·x.
    """

    def __init__(self, discretisation: "Discretisation", time: Expr | float) -> None:
        self._discretisation = discretisation
        self._gravity = discretisation.coordinates.in_plane(discretisation.gravity(time))
        self.varies = bool(ufl.domain.extract_domains(self._gravity))
        if self.varies:
            self._space = discretisation.function_space(Element(2))
            self.value = fd.Function(self._space)
        else:
            axes = np.flatnonzero(periods(discretisation.mesh) == 0).tolist()
            self.value = -sum((self._gravity[k] * discretisation.x[k] for k in axes), ufl.zero())

    @cached_property
    def unknowns(self) -> ActiveUnknowns:
        everywhere = whole_mesh(self._discretisation.mesh)
        return ActiveUnknowns(self._space, everywhere)

    @cached_property
    def solver(self) -> PETSc.KSP:
        space, comm = self._space, self._discretisation.comm
        laplacian = dot(grad(fd.TrialFunction(space)), grad(fd.TestFunction(space))) * ufl.dx
        matrix = CompiledForm(laplacian).assemble(self.unknowns)
        matrix.setNullSpace(PETSc.NullSpace().create(constant=True, comm=comm))
        solver = PETSc.KSP().create(comm)
        solver.setOptionsPrefix("potential_")
        solver.setOperators(matrix)
        solver.setType("cg")
        solver.pc.setType("gamg")
        solver.setTolerances(rtol=1e-12)
        solver.setInitialGuessNonzero(True)
        # The coarsest matrix is singular too, so it must not be factorised.
        solver.pc.setUp()
        solver.pc.getMGCoarseSolve().pc.setType("svd")
        solver.setFromOptions()
        return solver

    @cached_property
    def forms(self) -> tuple[CompiledForm, ...]:
        """The load, the integral of Φ + g·x, and the domain's size."""
        discretisation, gravity = self._discretisation, self._gravity
        dx = ufl.dx(domain=discretisation.mesh, degree=discretisation.volume_degree)
        load = -dot(gravity, grad(fd.TestFunction(self._space)))
        offset = self.value + dot(gravity, discretisation.x)
        return tuple(CompiledForm(integrand * dx) for integrand in (load, offset, 1))

    def update(self) -> None:
        """The last solution is the guess, so this is cheap for gravity that stays as it is."""
        if not self.varies:
            return
        unknowns, (load, offset, size) = self.unknowns, self.forms
        solution = unknowns.create_vector()
        solution.array[:] = unknowns.pack([backend.read(self.value)])
        self.solver.solve(load.assemble(unknowns), solution)
        if self.solver.getConvergedReason() < 0:
            raise InputError("gravity has no finite potential; check that it is finite on the whole mesh")
        values = unknowns.unpack(solution.array_r)[0].ravel()
        backend.assign(self.value, values)
        backend.assign(self.value, values - offset.assemble() / size.assemble())

    @cached_property
    def unresolved(self) -> fd.Function | None:
        """Φ less its interpolant in the pressure's space, after `update`. None for uniform gravity."""
        if not self.varies:
            return None
        discretisation = self._discretisation
        linear = fd.Function(discretisation.pressure_space).interpolate(self.value)
        if discretisation.refinement:
            backend.assign(linear, backend.read(linear)[discretisation.refinement.parents].mean(axis=1))
        return fd.Function(self._space).interpolate(self.value - linear)
