"""The stiffest cantilever of a given volume, by steepest descent in the level set with firedrake.adjoint.

It is clamped on the left, and a load pulls down on the middle of its right end.
"""

import firedrake as fd
import firedrake.adjoint as adjoint
import numpy as np
from firedrake import div, dot, grad, inner
from firedrake.petsc import PETSc
from matplotlib.figure import Figure
from scipy.optimize import brentq

from firedrake_cutfem import ActiveForm, Cut, redistance


def compliance(cut):
    solid, space = cut.negative, fd.VectorFunctionSpace(cut.mesh, "CG", 1)
    u, v, displacement = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space)
    stress = grad(u) + grad(u).T + 1.5 * div(u) * fd.Identity(2)
    # The weak spring holds a piece that comes loose.
    a = (inner(stress, grad(v)) + 1e-6 * dot(u, v)) * solid.dx + solid.ghost_penalty(u, v, 0.01)
    is_loaded = fd.conditional(abs(fd.SpatialCoordinate(cut.mesh)[1] - 0.5) < 0.0625, 1, 0)
    load = -is_loaded * v[1] * fd.ds(2)
    bcs = [fd.DirichletBC(space, 0, 1), solid.deactivate(space)]
    fd.solve(a == load, displacement, bcs=bcs, solver_parameters={"ksp_type": "preonly", "pc_type": "lu"})
    return fd.assemble(fd.action(load, displacement))


def optimise(cells=48, steps=40):
    """The first level set and the last, and the compliance and the volume after each step."""
    mesh = fd.RectangleMesh(2 * cells, cells, 2, 1)
    (x, y), space, h = fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, "CG", 1), 1 / cells
    phi = fd.Function(space).interpolate(fd.cos(3 * np.pi * x) * fd.cos(4 * np.pi * y + np.pi) - 0.05)
    around_load = fd.sqrt((x - 2) ** 2 + (y - 0.5) ** 2) - 0.1
    cut, shifted = Cut(phi), fd.Function(space)
    volume = ActiveForm(1 * cut.negative.dx)

    def excess(shift):
        phi.interpolate(fd.min_value(shifted + fd.Constant(shift), around_load))
        cut.update()
        return volume.assemble() - 1

    def set_shape(level_set):
        """With the volume one, and solid around the load."""
        redistance(shifted.assign(level_set))
        excess(brentq(excess, -0.2, 0.2, xtol=1e-12))

    set_shape(phi)
    adjoint.continue_annotation()
    with adjoint.set_working_tape():
        objective = adjoint.ReducedFunctional(compliance(cut), adjoint.Control(phi))
    adjoint.pause_annotation()

    # Gradients are smoothed over two cells.
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    smoother = fd.LinearSolver(fd.assemble((u * v + 4 * h**2 * dot(grad(u), grad(v))) * fd.dx))
    volume_gradient, descent, growth = (
        fd.derivative(1 * cut.negative.dx, phi),
        fd.Function(space),
        fd.Function(space),
    )
    first, history, length = phi.copy(deepcopy=True), [(objective(phi), volume.assemble())], h
    for _ in range(steps):
        smoother.solve(descent, objective.derivative())
        smoother.solve(growth, change := fd.assemble(volume_gradient))
        descent.assign(change.dat.inner(descent.dat) / change.dat.inner(growth.dat) * growth - descent)
        with descent.dat.vec as values:
            values.scale(1 / values.norm(PETSc.NormType.INFINITY))
        before = phi.copy(deepcopy=True)
        set_shape(before + fd.Constant(length) * descent)
        # A step that cuts a bar makes things a little worse at first.
        while (value := objective(phi)) > 1.02 * history[-1][0] and length > 1e-3 * h:
            set_shape(before + fd.Constant(length := length / 2) * descent)
        length = min(1.2 * length, h) if value < history[-1][0] else 0.7 * length
        history.append((value, volume.assemble()))
    return first, phi, np.array(history, dtype=float)


def main(cells=48, steps=40, picture="cantilever.png"):
    *shapes, history = optimise(cells, steps)
    PETSc.Sys.Print(f"the compliance falls from {history[0, 0]:.4f} to {history[-1, 0]:.4f}")
    mesh, figure = shapes[0].function_space().mesh(), Figure(figsize=(12, 2.6), layout="constrained")
    ranks = mesh.comm.gather((mesh.coordinates.dat.data_ro, *(each.dat.data_ro for each in shapes)))
    if ranks:
        points, *values = map(np.concatenate, zip(*ranks, strict=True))
        *panels, curve = figure.subplots(1, 3)
        for axes, level_set, title in zip(panels, values, ("start", f"after {steps} steps"), strict=True):
            axes.tricontourf(*points.T, level_set, levels=[-10, 0], colors="C0")
            axes.set(aspect="equal", title=title)
        curve.plot(history[:, 0])
        curve.set(xlabel="step", title="compliance")
        figure.savefig(picture, dpi=110)
    return history


if __name__ == "__main__":
    main()
