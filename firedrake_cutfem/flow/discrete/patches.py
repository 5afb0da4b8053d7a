"""The parts of the boundary that have one condition each."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.facets import BoundaryFacets
from ...cut.assembly.forms import CompiledForm
from ...support.errors import InputError
from ..problem.conditions import Boundary, Opening, TurningWall, Velocity
from ..problem.transported import Field
from .discretisation import Discretisation

#: By the dimension, a quadrature degree that finds an edge within a facet to about a hundredth of its size.
EDGE_DEGREE = {2: 160, 3: 30}


class Patch(NamedTuple):
    marker: int
    condition: Boundary
    #: Its share of each owned boundary facet.
    shares: np.ndarray
    #: The same as a factor for integrands on its marker.
    factor: fd.Function

    @property
    def entering(self) -> Field:
        """The level set that says which fluid enters, if there is one."""
        return getattr(self.condition, "level_set", None)


def holds(discretisation: Discretisation, name: str, region: object, time: Expr | float) -> Expr:
    """The indicator of a region, which is a UFL condition or a field that is positive there."""
    field = discretisation.field(name, region, time)
    return ufl.conditional(field if isinstance(field, ufl.classes.Condition) else field > 0, 1.0, 0.0)


def _shares(
    discretisation: Discretisation, facets: BoundaryFacets, marker: int, conditions: Sequence[Boundary]
) -> np.ndarray:
    """[patch, facet]."""
    measure = ufl.ds(marker, domain=discretisation.mesh, degree=EDGE_DEGREE[discretisation.dimension])
    time, rest, sizes = fd.Constant(0.0), ufl.as_ufl(1.0), []
    for condition in conditions:
        inside = (
            1
            if condition.where is None
            else holds(discretisation, "a patch's `where`", condition.where, time)
        )
        form = rest * inside * facets.test * discretisation.weighted(measure)
        if time in backend.form_constants(form):
            raise InputError("a patch's `where` must not depend on the time; let its velocity do so")
        sizes.append(facets.assemble(CompiledForm(form)))
        rest *= 1 - inside
    shares = np.divide(sizes, np.maximum(sum(sizes), 1e-300))
    # A wall's penalty would close the whole facet anyway, so an opening has all of it or nothing.
    is_open = np.array([isinstance(condition, Opening) for condition in conditions])
    goes_to_opening = shares[is_open].sum(axis=0) > 0.5
    shares *= is_open[:, None] == goes_to_opening
    return shares / np.maximum(shares.sum(axis=0), 1e-300)


def _recognised(discretisation: Discretisation, condition: Boundary) -> Boundary:
    """A given velocity whose components in the mesh's plane are the number zero is a wall that turns."""
    if not (discretisation.problem.swirl and isinstance(condition, Velocity)):
        return condition
    time = fd.Constant(0.0)
    velocity = discretisation.field("a boundary velocity", condition.value, time, vector=True)
    in_plane = discretisation.coordinates.in_plane(velocity)
    varies = ufl.domain.extract_domains(in_plane) or time in backend.form_constants(in_plane)
    if varies or discretisation.inputs.appear_in(in_plane) or any(float(component) for component in in_plane):
        return condition
    return TurningWall(value=condition.value, where=condition.where)


def make_patches(
    discretisation: Discretisation, facets: BoundaryFacets, marker: int, is_marked: np.ndarray
) -> list[Patch]:
    """Those of one marker. A facet that an edge crosses gets the mean of its conditions."""
    conditions = [_recognised(discretisation, given) for given in discretisation.problem.patches(marker)]
    if len(conditions) == 1:
        return [Patch(marker, conditions[0], is_marked.astype(float), facets.ones)]
    patches = []
    for k, shares in enumerate(_shares(discretisation, facets, marker, conditions)):
        if not discretisation.comm.allreduce(np.count_nonzero(shares > 0.5)):
            raise InputError(
                f"boundary {discretisation.problem.boundary_names.get(marker, marker)}: patch {k + 1} of "
                f"{len(conditions)} covers no facet of the mesh; check its `where`, or refine there"
            )
        patches.append(Patch(marker, conditions[k], shares, facets.function(shares)))
    return patches


def grouped(patches: Iterable[Patch]) -> list[tuple[tuple[int, ...], fd.Function]]:
    """Markers and their factor. Whole boundaries are put together, and so share their loops."""
    groups = defaultdict(list)
    for patch in patches:
        groups[patch.factor].append(patch.marker)
    return [(tuple(markers), factor) for factor, markers in groups.items()]
