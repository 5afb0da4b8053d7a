"""The numbers that describe the inner fluid as a whole."""

import numpy as np

from ... import backend
from ...cut.mesh.meshes import global_max
from ...levelset.closest_point import interface_bounds
from ..discrete.discretisation import Discretisation
from ..present import PresentFlow
from ..subdomains import in_own_fluid
from .columns import AXES, Row, components
from .integrals import InnerIntegrals, Totals, ratio
from .symmetry import SymmetryPlanes


def size_and_motion(totals: Totals) -> Row:
    row = {"volume": float(totals.volume), "area": float(totals.area)}
    return row | components("centroid", totals.centroid) | components("velocity", totals.velocity)


def _max_speed(discretisation: Discretisation, flow: PresentFlow) -> float:
    """Over the nodes, each in its own fluid."""
    velocity = in_own_fluid(
        flow.cut,
        discretisation.velocity_space,
        {side: backend.read(u) for side, u in flow.velocities.items()},
    )
    return np.sqrt(global_max(np.einsum("nk,nk->n", velocity, velocity), discretisation.comm))


def diagnostics(
    discretisation: Discretisation, flow: PresentFlow, integrals: InnerIntegrals, symmetry: SymmetryPlanes
) -> Row:
    planes = symmetry.planes + symmetry.of_revolution
    (part,) = integrals.totals(np.zeros(len(integrals.cells), dtype=int), 1)
    whole = part.centred(planes, symmetry.copies)
    low, high = np.nan_to_num(interface_bounds(flow.cut))
    for axis, position in planes:
        reach = max(high[axis] - position, position - low[axis]) * (whole.area > 0)
        low[axis], high[axis] = position - reach, position + reach

    row = size_and_motion(whole)
    if discretisation.dimension == 2 and not discretisation.problem.axisymmetric:
        row |= components("circularity", ratio(2 * np.sqrt(np.pi * abs(whole.volume)), whole.area))
    else:
        row |= components("sphericity", ratio(np.cbrt(36 * np.pi * whole.volume**2), whole.area))
    for name, least, most in zip(AXES, low, high, strict=False):
        row |= {f"min_{name}": least, f"max_{name}": most}
    row |= {"max_speed": _max_speed(discretisation, flow), "pressure_jump": whole.pressure_jump}
    return {name: float(value) for name, value in row.items()}
