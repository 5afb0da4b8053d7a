"""The numbers that describe the inner fluid as a whole."""

import numpy as np

from ... import backend
from ...cut.mesh.meshes import global_max
from ...levelset.closest_point import interface_bounds
from ..discrete.discretisation import Discretisation
from ..present import PresentFlow
from .columns import AXES, Row, components
from .integrals import InnerIntegrals, Totals, ratio
from .symmetry import Mirrors


def size_and_motion(totals: Totals) -> Row:
    row = {"volume": float(totals.volume), "area": float(totals.area)}
    return row | components("centroid", totals.centroid) | components("velocity", totals.velocity)


def _max_speed(space: Discretisation, flow: PresentFlow) -> float:
    """Over the nodes, each in its own fluid."""
    is_outer = flow.cut.negative_at(space.velocity_space)
    velocity = np.where(is_outer[:, None], *map(backend.read, flow.velocity))
    return np.sqrt(global_max(np.einsum("nk,nk->n", velocity, velocity), space.comm))


def diagnostics(space: Discretisation, flow: PresentFlow, integrals: InnerIntegrals, mirrors: Mirrors) -> Row:
    planes = mirrors.planes + mirrors.of_revolution
    (part,) = integrals.totals(np.zeros(len(integrals.cells), dtype=int), 1)
    whole = part.centred(planes, mirrors.copies)
    low, high = np.nan_to_num(interface_bounds(flow.cut))
    for axis, position in planes:
        reach = max(high[axis] - position, position - low[axis]) * (whole.area > 0)
        low[axis], high[axis] = position - reach, position + reach

    row = size_and_motion(whole)
    if space.dimension == 2 and not space.problem.axisymmetric:
        row |= components("circularity", ratio(2 * np.sqrt(np.pi * abs(whole.volume)), whole.area))
    else:
        row |= components("sphericity", ratio(np.cbrt(36 * np.pi * whole.volume**2), whole.area))
    for name, least, most in zip(AXES, low, high, strict=False):
        row |= {f"min_{name}": least, f"max_{name}": most}
    row |= {"max_speed": _max_speed(space, flow), "pressure_jump": whole.pressure_jump}
    return {name: float(value) for name, value in row.items()}
