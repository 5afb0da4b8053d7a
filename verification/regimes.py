"""The outer iterations of one linear solve, for given fluids, step and cut."""

from typing import NamedTuple

from .cases import QUARTER, simulation

ONE_SOLVE = {"snes_type": "ksponly", "ksp_rtol": 1e-8, "ksp_atol": 0.0}


class Regime(NamedTuple):
    density_ratio: float
    viscosity_ratio: float
    #: Δt/h, or None for Stokes flow.
    step: float | None
    outer_viscosity: float = 10.0
    is_sliver: bool = False


def count(
    dimension: int, cells: int, degree: int, regime: Regime, elements: str = "p1-iso-p2", *settings: str
) -> int:
    """For one linear solve, with convection, on a mesh with `cells` cells to a unit of length."""
    centre = "(x - 0.5)^2 + (y - 0.5)^2" + " + (z - 0.5)^2" * (dimension == 3)
    # With the radius 1/4 the interface passes through vertices.
    radius = 0.25 + 1e-9 if regime.is_sliver else 0.27
    swirl = ['"0.1*sin(2*pi*x)*cos(pi*y)"', '"-0.2*cos(2*pi*x)*sin(pi*y)"']
    if dimension == 2:
        example, box = "rising_bubble_2d", [f"mesh.cells=[{cells}, {2 * cells}]"]
    else:
        example, swirl = (
            "bubble_3d_ellipsoidal",
            [swirl[0].replace("*y", "*z"), "0", swirl[1].replace("*y", "*z")],
        )
        box = [
            *QUARTER,
            "mesh.box=[[0.5, 0.5, 0], [1, 1, 1]]",
            f"mesh.cells=[{cells // 2}, {cells // 2}, {cells}]",
        ]
    running = simulation(
        example,
        *box,
        f"interface.inside={centre} < {radius}^2",
        f"initial.velocity=[{', '.join(swirl)}]",
        f"inner.density={1000 / regime.density_ratio}",
        f"outer.viscosity={regime.outer_viscosity}",
        f"inner.viscosity={regime.outer_viscosity / regime.viscosity_ratio}",
        f"physics.inertia={str(regime.step is not None).lower()}",
        f"time.degree={degree}",
        "method.coupling_iterations=1",
        f"method.elements={elements}",
        "solver.options=fieldsplit",
        *settings,
        **ONE_SOLVE,
    )
    if regime.step is None:
        running.solve_stationary()
    else:
        running.step(regime.step / cells)
    return int(running.diagnostics()["linear_iterations"])
