"""Zones that follow from formulas: the initial shape, the edges of patches, inlets, regions, a marker."""

from collections.abc import Iterator

import numpy as np
import ufl

from ... import backend
from ...adapt.transfer import owned_corners
from ...adapt.zones import Zone, bounding_balls
from ...backend import EXTERIOR_FACET
from ...cut.assembly.facets import BoundaryFacets
from ..discrete.discretisation import Discretisation
from ..problem.adapt import Adapt
from ..problem.transported import Field
from .fine_zone import GUARD, SLACK


def nodal_values(discretisation: Discretisation, name: str, field: Field, time: float) -> np.ndarray:
    """At the level set's nodes. A condition is 1 where it holds, and -1 elsewhere."""
    expression = discretisation.field(name, field, time)
    if isinstance(expression, ufl.classes.Condition):
        expression = ufl.conditional(expression, 1.0, -1.0)
    return discretisation.interpolate(name, expression, discretisation.level_set_space)


def _may_vanish(values: np.ndarray) -> np.ndarray:
    """Within the simplex whose nodes have a row's values. It errs on the safe side, to find small bodies."""
    return abs(values).min(axis=1) <= np.ptp(values, axis=1)


def _around(discretisation: Discretisation, cells: np.ndarray, level: int) -> Zone:
    centres, radii = bounding_balls(owned_corners(discretisation.mesh)[cells])
    finest = backend.read(discretisation.sizes.spacing)[cells] * 2 ** (discretisation.levels[cells] - level)
    return Zone(centres, np.maximum(radii, (GUARD + SLACK) * finest), np.full(len(cells), level))


def shape_zone(discretisation: Discretisation, level_set: np.ndarray, level: int) -> Zone:
    values = level_set[backend.cell_nodes(discretisation.level_set_space)[: len(discretisation.levels)]]
    return _around(discretisation, np.flatnonzero(_may_vanish(values)), level)


def boundary_zone(discretisation: Discretisation, level_set: np.ndarray, time: float, level: int) -> Zone:
    """Where one patch meets another, and where an inlet is about to bring in an interface. Collective."""
    facets = BoundaryFacets(discretisation.mesh)
    nodes, is_fine = facets.nodes(discretisation.level_set_space), np.zeros(len(facets.cells), dtype=bool)
    for marker in discretisation.problem.boundaries:
        is_left = backend.subdomain_mask(discretisation.mesh, EXTERIOR_FACET, marker)
        for patch in discretisation.problem.patches(marker):
            applies = is_left
            if patch.where is not None:
                values = nodal_values(discretisation, "a patch's `where`", patch.where, 0.0)[nodes]
                is_fine |= is_left & _may_vanish(values)
                applies = is_left & (values > 0).any(axis=1)
                is_left = is_left & (values <= 0).any(axis=1)
            if (entering := getattr(patch, "level_set", None)) is not None:
                values = nodal_values(discretisation, "an inflow's level set", entering, time)[nodes]
                is_fine |= applies & (_may_vanish(values) | (values * level_set[nodes] < 0).any(axis=1))
    return _around(discretisation, facets.cells[is_fine], level)


def region_zones(discretisation: Discretisation, adapt: Adapt, finest: int) -> Iterator[Zone]:
    """A region that lies between a cell's nodes is found as the cell is refined."""
    nodes = backend.cell_nodes(discretisation.level_set_space)[: len(discretisation.levels)]
    for where, level in adapt.regions:
        values = nodal_values(discretisation, "a region of refinement", where, 0.0)[nodes]
        is_met = (values > 0).any(axis=1) | (_may_vanish(values) & (discretisation.levels < level))
        centres, radii = bounding_balls(owned_corners(discretisation.mesh)[is_met])
        yield Zone(centres, radii, np.full(len(radii), min(level, finest)))


def marker_zone(discretisation: Discretisation, marked: Field, time: float, finest: int) -> Zone:
    """A cell takes the highest level among its nodes."""
    nodes = backend.cell_nodes(discretisation.level_set_space)[: len(discretisation.levels)]
    wanted = nodal_values(discretisation, "what the marker gives", marked, time)[nodes].max(axis=1)
    levels = np.ceil(wanted - 1e-9).clip(0, finest)
    return Zone(*bounding_balls(owned_corners(discretisation.mesh)[levels > 0]), levels[levels > 0])
