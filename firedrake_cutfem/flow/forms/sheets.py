"""Terms for Taylor–Hood in a fluid that is thinner than its cells.

The ghost penalties do not see one polynomial across such a sheet, and its own volume hardly does. These terms
act on the whole cells. They vanish in a fluid at rest, and keep its mass and momentum.
"""

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl import dot, grad, inner
from ufl.core.expr import Expr

from ... import backend
from ...cut.geometry.weights import entities
from ...cut.mesh.meshes import marked_nodes
from ..discrete.discretisation import Discretisation
from ..problem.physics import Fluid
from .bulk import body_force
from .phases import Instant, Phase, SlabPhase

#: In cells. A fluid is a sheet where it is less deep than this.
DEPTH = 0.3
#: It equals the true inertia of a shear across a sheet that is about a sixth of a cell deep.
ADDED_MASS = 0.01


def are_stabilised(space: Discretisation) -> bool:
    return space.degree > 1 and space.has_inertial_penalties


def mark(space: Discretisation, phase: SlabPhase, swept: np.ndarray, depths: np.ndarray) -> None:
    """Set the thinness of the `swept` cells, from the greatest of the nodal `depths` around each."""
    nodal_space, nodes = space.level_set_space, backend.cell_nodes(space.level_set_space)
    cells = entities(swept[: backend.owned_count(space.mesh)])
    around = nodes[marked_nodes(nodal_space, nodes[cells])[nodes].any(axis=1)]
    greatest = depths.copy()
    np.maximum.at(greatest, around, depths[around].max(axis=1, keepdims=True))
    depth = backend.reduce_halo(nodal_space, greatest, MPI.MAX)[nodes[cells]].max(axis=1)
    thinness = 1 - depth / (DEPTH * backend.read(space.sizes.spacing)[cells])
    phase.thinness.set_on(cells[thinness > 0], thinness[thinness > 0].clip(max=1))


def _over_sheets(space: Discretisation, phase: SlabPhase, integrand: Expr) -> ufl.Form:
    return integrand * space.ring * phase.thinness * ufl.dx(degree=2 * space.degree - 1)


def pressure_penalty(space: Discretisation, phase: SlabPhase, imbalance: Expr, q: Expr) -> ufl.Form:
    """C_p h²/μ (∇p - f, ∇q), where `imbalance` is the first factor."""
    scale = fd.Constant(space.method.pressure_ghost_penalty) * space.sizes.spacing**2
    return _over_sheets(space, phase, scale / phase.effective_viscosity * dot(imbalance, grad(q)))


def stabilisation(now: Instant, phase: Phase, fluid: Fluid) -> ufl.Form:
    """C ρ h² (∇∂ₜu, ∇v), with the spacing h of the velocity's nodes, and the pressure's penalty."""
    space = now.discretisation
    scale = fd.Constant(ADDED_MASS) * phase.density * (space.sizes.spacing / space.degree) ** 2
    added_mass = _over_sheets(space, phase, scale * inner(grad(phase.acceleration), grad(phase.v)))
    return added_mass + pressure_penalty(space, phase, grad(phase.p) - body_force(now, phase, fluid), phase.q)
