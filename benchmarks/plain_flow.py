"""The yardstick for a 3D step: one fluid in plain Firedrake, with GAMG and Cahouet–Chabard."""

import json
import sys
from time import perf_counter
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import div, dot, dx, grad, inner, sym
from firedrake.petsc import PETSc

from firedrake_cutfem.solvers.option_files import locate, read_options

DENSITY, VISCOSITY, STEP = 1000.0, 35.0, 0.025
OWN_PARTS = ("slab_", "fieldsplit_velocity_coarse_", "fieldsplit_velocity_pc_python")


class CahouetChabard(fd.PCBase):
    def initialize(self, pc: PETSc.PC) -> None:
        space = fd.dmhooks.get_function_space(pc.getDM()).collapse()
        p, q = fd.TrialFunction(space), fd.TestFunction(space)
        mass = p * q / (2 * VISCOSITY) * dx
        laplace = STEP / DENSITY * dot(grad(p), grad(q)) * dx + 1e-6 * mass
        self.parts = [PETSc.PC().create(pc.comm) for _ in range(2)]
        for part, form, kind in zip(self.parts, (mass, laplace), ("bjacobi", "gamg"), strict=True):
            part.setOperators(fd.assemble(form).petscmat), part.setType(kind), part.setUp()

    def update(self, pc: PETSc.PC) -> None:
        """The operators are constant."""

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        other = y.duplicate()
        self.parts[0].apply(x, y), self.parts[1].apply(x, other)
        y.axpy(1.0, other)

    applyTranspose = apply


def measure(cells: int) -> dict[str, Any]:
    """The second backward Euler step of a flow that is driven by the buoyancy of a ball."""
    mesh = fd.BoxMesh(cells, cells, 2 * cells, 2, 2, 2)
    space = fd.VectorFunctionSpace(mesh, "CG", 1, variant="iso") * fd.FunctionSpace(mesh, "CG", 1)
    state, old = fd.Function(space), fd.Function(space)
    (u, p), (v, q) = fd.split(state), fd.TestFunctions(space)
    offset = fd.SpatialCoordinate(mesh) - fd.as_vector([1, 1, 0.5])
    weight = 0.98 * DENSITY * (1 - fd.exp(-dot(offset, offset) / 0.25**2))
    inertia = DENSITY * ((u - fd.split(old)[0]) / STEP + dot(grad(u), u))
    stress = 2 * VISCOSITY * inner(sym(grad(u)), sym(grad(v))) - p * div(v)
    residual = (dot(inertia, v) + stress + weight * v[2] + q * div(u)) * dx(degree=2)
    walls = fd.DirichletBC(space.sub(0), 0, "on_boundary")

    options = {
        name.replace("_velocity_", "_0_").replace("_pressure_", "_1_"): value
        for name, value in read_options(locate("fieldsplit")).items()
        if not name.startswith(("fieldsplit_pressure_mass", "fieldsplit_pressure_laplace", *OWN_PARTS))
    }
    options |= {
        "fieldsplit_1_pc_python_type": f"{__name__}.CahouetChabard",
        "fieldsplit_0_pc_type": "gamg",
        "ksp_rtol": 1e-4,
        "mat_type": "nest",
        "sub_mat_type": "aij",
    }
    load = fd.assemble(residual, bcs=walls).dat.norm
    options |= {"snes_atol": 1e-8 * load, "ksp_atol": 7e-9 * load}
    axes = [fd.Function(space.sub(0).collapse()).interpolate(fd.Constant(each)) for each in np.eye(3)]
    translations = fd.VectorSpaceBasis(axes)
    translations.orthonormalize()
    constants = fd.VectorSpaceBasis(constant=True, comm=mesh.comm)
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(residual, state, walls),
        solver_parameters=options,
        near_nullspace=fd.MixedVectorSpaceBasis(space, [translations, space.sub(1)]),
        nullspace=fd.MixedVectorSpaceBasis(space, [space.sub(0), constants]),
    )
    for _ in range(2):
        old.assign(state)
        start = perf_counter()
        solver.solve()
    return {"step": perf_counter() - start, "iterations": solver.snes.getLinearSolveIterations()}


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]))))
