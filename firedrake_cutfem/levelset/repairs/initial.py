"""Repairs of the first level set: where it lies on mesh lines, and at kinks that no polynomial follows."""

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.cuts import Cut
from ...cut.mesh.meshes import cellwise_space, global_max, marked_nodes
from ..band import NarrowBand
from ..closest_point import vertex_values
from ..films import FIT_RADIUS
from ..redistance import slope
from .volume import VolumeKeeper

KINKED = (ufl.classes.MinValue, ufl.classes.MaxValue, ufl.classes.Abs, ufl.classes.Conditional)
#: By the dimension, a degree whose points find a cell's share to a few hundredths.
SAMPLING_DEGREE = {2: 50, 3: 20}
#: A cell has a kink if the interpolant is off by this share of the level set's range in it.
LEAST_MISFIT = 1e-3


def break_ties(cut: Cut) -> None:
    """Give the nodes that lie on the interface a side, whatever round-off or the units say. Collective.

    It is the positive one, unless that would be a sheet without thickness, as on a wall along the zero set.
    """
    space, values = cut.level_set.function_space(), backend.read(cut.level_set)
    lift = 1e-11 * global_max(
        abs(cut.nodal_values[backend.cell_nodes(cut.sign_space)[cut.cells]]), space.comm
    )
    nodes = backend.cell_nodes(space)
    has_depth = marked_nodes(space, nodes[(values[nodes] > lift).any(axis=1)])
    backend.assign(cut.level_set, values + np.where(has_depth, lift, -2 * lift))
    cut.update()


def restore_corners(cut: Cut, band: NarrowBand, given: Expr, interpolant: np.ndarray, weight: Expr) -> bool:
    """Shift each body of `cut`, a distance function, so that it makes up for its corners. Collective.

    `interpolant` has the nodal values of the level set `given`. Returns whether there are any corners.
    """
    if not any(isinstance(node, KINKED) for node in ufl.corealg.traversal.unique_pre_traversal(given)):
        return False
    space, nodal = cellwise_space(cut.mesh), fd.Function(band.space, val=interpolant.copy())
    unknowns, owned = ActiveUnknowns(space, band), backend.owned_count(cut.mesh)

    def in_cells(integrand: Expr) -> np.ndarray:
        form = band.integral(
            integrand * fd.TestFunction(space), SAMPLING_DEGREE[cut.mesh.geometric_dimension]
        )
        return unknowns.unpack(CompiledForm(form).assemble(unknowns).array_r)[0].ravel()[:owned]

    misfits = in_cells(abs(given - nodal) / ufl.CellVolume(cut.mesh))
    has_kink = misfits > LEAST_MISFIT * np.ptp(vertex_values(nodal, np.arange(owned)), axis=1)
    # Further away, a difference is a body that the mesh has missed altogether.
    has_kink &= abs(vertex_values(band.distance, np.arange(owned))).min(axis=1) < band.cell_diameter(cut)
    has_kink &= ((cut.negative.cells | cut.positive.cells) & ~cut.wall_cells)[:owned]
    keeper = VolumeKeeper(cut, band, weight, np.zeros_like(cut.cells))
    volumes = keeper.volumes()
    missing = np.where(has_kink, in_cells(ufl.conditional(given > 0, 1.0, 0.0) * weight) - volumes[1], 0.0)
    keeper.restore(keeper.targets(volumes + [-missing, missing]))
    return global_max(has_kink, cut.mesh.comm) > 0


def restore_films(cut: Cut, given: Expr, spacing: np.ndarray) -> None:
    """Take the distance near the interface from `given` itself, which is smooth on each side of a film."""
    distances = backend.read(cut.level_set)
    # The root of its Taylor polynomial of degree two along the normal.
    steepness, normal = slope(given), ufl.grad(given) / slope(given)
    bend = ufl.dot(normal, ufl.dot(ufl.grad(ufl.grad(given)), normal))
    root = 2 * given / (steepness + ufl.sqrt(ufl.max_value(steepness**2 - 2 * given * bend, 0)))
    estimates = backend.read(fd.Function(cut.level_set.function_space()).interpolate(root))
    is_usable = (abs(distances) < FIT_RADIUS * spacing) & (abs(estimates - distances) < spacing)
    backend.assign(cut.level_set, np.where(is_usable & (estimates * distances > 0), estimates, distances))
    cut.update()
