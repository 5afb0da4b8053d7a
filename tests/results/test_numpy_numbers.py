"""NumPy's numbers work wherever Python's do."""

import firedrake as fd
import numpy as np
import pytest
from commands import assert_same_history

from firedrake_cutfem import (
    ActiveForm,
    Adapt,
    Case,
    Cut,
    CutFile,
    FlowProblem,
    Fluid,
    LevelSetTransport,
    MeanCurvature,
    Method,
    NoSlip,
    Results,
    Scalar,
    Simulation,
    Slip,
    Velocity,
    plot,
)
from firedrake_cutfem.results.pictures import Pictures
from verification.cases import EXAMPLES, load

#: Makers of real and of whole numbers. The values below are exact in single precision.
KINDS = {
    "double": (np.float64, np.int64),
    "single": (np.float32, np.int32),
    "arrays": (np.array, np.array),
}


def write_results(folder, real, whole):
    def simulation():
        problem = FlowProblem(
            fd.RectangleMesh(6, 12, 1, 2),
            outer=Fluid(whole(1000), real(10)),
            inner=Fluid(real(100), whole(1)),
            level_set=lambda x, t: 0.25**2 - (x[0] - 0.5) ** 2 - (x[1] - 0.5) ** 2,
            surface_tension=real(24.5),
            gravity=(whole(0), real(-1)),
            boundaries={
                np.int64(1): Slip(contact_angle=real(60)),
                2: Slip(slip_length=real(0.5)),
                3: NoSlip(contact_angle=(whole(40), real(110))),
                4: Velocity((real(0.125), whole(0))),
            },
            scalars={
                "c": Scalar(
                    diffusivity=(real(0.25), whole(1)), initial=real(2), values={np.int32(3): real(1)}
                )
            },
            inertia=np.True_,
        )
        method = Method(time_degree=whole(1), interface_penalty=real(60), conserve_volume=np.True_)
        return Simulation(
            problem, method, {"snes_max_it": whole(20)}, Adapt(levels=whole(0), max_unknowns=whole(10**6))
        )

    choices = {"every": real(0.0625), "probes": {"p": (real(0.5), whole(1))}}
    with Results(folder, running := simulation(), **choices) as results:
        running.step(real(0.03125))
        for _ in running.run(real(0.125), real(0.0625)):
            results.write()
    with Results(folder, running := simulation(), restart=True, **choices) as results:
        for _ in running.run(
            real(0.25), output_every=real(0.0625), max_step=real(0.046875), tolerance=real(0.0078125)
        ):
            results.write()


@pytest.mark.parametrize("kind", KINDS)
def test_flow_and_its_results(tmp_path, kind):
    write_results(tmp_path / "python", float, int)
    write_results(tmp_path / "numpy", *KINDS[kind])
    assert_same_history(tmp_path / "numpy", tmp_path / "python")
    assert Pictures(tmp_path / "numpy").times == Pictures(tmp_path / "python").times and plot(
        tmp_path / "numpy"
    )


@pytest.mark.parametrize("kind", KINDS)
def test_cut_layer(tmp_path, kind):
    def numbers(real, whole):
        space = fd.FunctionSpace(mesh := fd.UnitSquareMesh(8, 8), "CG", 2)
        x, y = fd.SpatialCoordinate(mesh)
        phi = fd.Function(space).interpolate(fd.sqrt((x - 0.5) ** 2 + y**2) - 0.3)
        LevelSetTransport(phi, fd.as_vector([1.0, 0.0])).step(real(0.0625))
        cut = Cut(phi, whole(2))
        curvature = MeanCurvature(cut, real(0.0078125), real(0.0078125), {np.int64(3): real(60)})
        CutFile(tmp_path / "phi.pvd", cut.negative).write(phi, time=real(0.5))
        forms = (
            real(2) * cut.negative.dx(degree=whole(2)),
            whole(3) * cut.negative.ds(whole(3)),
            real(2) * (cut.interface + cut.negative.dx),
            curvature.vector[1] * cut.interface(degree=whole(4)),
            cut.interface.ghost_penalty(phi, phi, real(0.5))
            + cut.interface.normal_penalty(phi, phi, real(0.5)),
            cut.negative.ghost_penalty(phi, phi, real(0.5))
            + whole(1) * cut.negative.ghost_facets(degree=whole(0)),
        )
        return [ActiveForm(form).assemble() for form in forms], (tmp_path / "phi.pvd").read_text()

    (found, series), (expected, expected_series) = numbers(*KINDS[kind]), numbers(float, int)
    assert found == pytest.approx(expected, rel=1e-10) and series == expected_series


def test_overrides_of_a_case():
    given = {"mesh.cells": np.array([8, 16]), "time.end": np.float32(0.5), "physics.inertia": np.False_}
    expected = load("rising_bubble_2d", "mesh.cells=[8, 16]", "time.end=0.5", "physics.inertia=false")
    assert Case(EXAMPLES / "rising_bubble_2d.toml", given).tables == expected.tables
