"""Terms for Taylor–Hood in a fluid that is thinner than its cells.

The ghost penalties do not see one polynomial across such a sheet, and its own volume hardly does. These terms
act on the whole cells. They vanish in a fluid at rest, and keep its mass and momentum.
"""

from collections.abc import Iterator

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl import dot, grad, inner
from ufl.core.expr import Expr

from ... import backend
from ...cut.geometry.weights import QuadratureWeight, entities
from ...cut.mesh.meshes import marked_nodes
from ..discrete.discretisation import Discretisation
from ..discrete.measures import WeightedMeasure
from .bulk import force_density
from .phases import Instant, Phase, SlabPhase

#: In cells. A fluid is a sheet where it is less deep than this.
DEPTH = 0.3
#: It equals the true inertia of a shear across a sheet that is about a sixth of a cell deep.
ADDED_MASS = 0.01


def are_stabilised(discretisation: Discretisation) -> bool:
    return discretisation.degree > 1 and discretisation.has_inertial_penalties


def mark(discretisation: Discretisation, phase: SlabPhase, swept: np.ndarray, depths: np.ndarray) -> None:
    """Set the thinness of the `swept` cells, from the greatest of the nodal `depths` around each."""
    nodal_space, nodes = discretisation.level_set_space, backend.cell_nodes(discretisation.level_set_space)
    cells = entities(swept[: backend.owned_count(discretisation.mesh)])
    around = nodes[marked_nodes(nodal_space, nodes[cells])[nodes].any(axis=1)]
    greatest = depths.copy()
    np.maximum.at(greatest, around, depths[around].max(axis=1, keepdims=True))
    depth = backend.reduce_halo(nodal_space, greatest, MPI.MAX)[nodes[cells]].max(axis=1)
    thinness = 1 - depth / (DEPTH * backend.read(discretisation.sizes.spacing)[cells])
    phase.thinness.set_on(cells[thinness > 0], thinness[thinness > 0].clip(max=1))


def whole_cells(discretisation: Discretisation, weight: QuadratureWeight) -> WeightedMeasure:
    return discretisation.weighted(ufl.dx(degree=2 * discretisation.degree - 1)).times(weight)


def pressure_penalty(
    discretisation: Discretisation, phase: SlabPhase, imbalance: Expr, q: Expr, weight: QuadratureWeight
) -> ufl.Form:
    """C_p h²/μ (∇p - f, ∇q), where `imbalance` is the first factor."""
    scale = fd.Constant(discretisation.method.pressure_ghost_penalty) * discretisation.sizes.spacing**2
    return scale / phase.effective_viscosity * dot(imbalance, grad(q)) * whole_cells(discretisation, weight)


def pressure_terms(now: Instant, phase: Phase, weight: QuadratureWeight) -> Iterator[ufl.Form]:
    """That penalty for the fluid's own pressure and force."""
    for imbalance in (grad(phase.p), -now.coordinates.in_plane(force_density(now, phase))):
        yield pressure_penalty(now.discretisation, phase, imbalance, phase.q, weight)


def stabilisation(now: Instant) -> Iterator[ufl.Form]:
    """C ρ h² (∇∂ₜu, ∇v), with the spacing h of the velocity's nodes, and the pressure's penalty."""
    discretisation = now.discretisation
    for phase in now.fluids if are_stabilised(discretisation) else ():
        scale = (
            fd.Constant(ADDED_MASS)
            * phase.density
            * (discretisation.sizes.spacing / discretisation.degree) ** 2
        )
        yield (
            scale
            * inner(grad(phase.acceleration), grad(phase.v))
            * whole_cells(discretisation, phase.thinness)
        )
        yield from pressure_terms(now, phase, phase.thinness)
