"""For a script's own level set: making it from a surface, redistancing it and transporting it."""

from math import ceil
from pathlib import Path

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating

from .. import backend
from ..cut.geometry.cuts import Cut, is_lagrange
from ..cut.geometry.regions import Region
from ..cut.mesh.meshes import (
    CellSizes,
    bounding_box,
    check_mesh,
    check_same_mesh,
    evaluation_matrix,
    global_max,
    global_range,
    node_coordinates,
    periodic_shifts,
)
from ..support.errors import InputError
from ..support.validation import check_positive
from .band import NarrowBand
from .closest_point import signed_distance
from .redistance import Redistancing
from .stl import distance_to, misses_mesh
from .transport import SplitVelocity, TransportStep

#: The drift of log |∇φ| at which transport redistances.
DRIFT = 0.05
#: In node spacings, the longest way that the interface goes in one solve.
LONGEST_TRAVEL = 0.5


def _check_space(space: fd.FunctionSpace) -> None:
    element = space.ufl_element()
    if element.family() != "Lagrange" or space.shape or element.degree() > 3:
        raise InputError("a level set needs a scalar Lagrange space of degree 1, 2 or 3")
    check_mesh(space.mesh())


def _own_cut(level_set: fd.Function, least_degree: int = 1) -> Cut:
    """The same cut, of a copy."""
    if not is_lagrange(level_set):
        raise InputError("the level set must be a Function in a Lagrange space")
    _check_space(level_set.function_space())
    degree = level_set.ufl_element().degree()
    copy = fd.Function(fd.FunctionSpace(level_set.function_space().mesh(), "CG", max(degree, least_degree)))
    _copy(level_set, copy)
    return Cut(copy, degree)


def _copy(source: fd.Function, target: fd.Function) -> None:
    matrix = evaluation_matrix(source.function_space(), target.function_space())
    backend.assign(target, matrix @ backend.read(source))


def level_set_from_stl(path: str | Path, space: fd.FunctionSpace) -> fd.Function:
    """Make a level set from the closed surface in an STL file. Collective.

    Args:
        path: The file, as text or binary.
        space: A Lagrange space on a 3D mesh.

    Returns:
        A function in `space`: the distance to the surface, negative inside.

    Example:
        cut = Cut(level_set_from_stl("hull.stl", FunctionSpace(mesh, "CG", 1)))
    """
    from ..surfaces import Surface  # Its libraries take a while to load.

    _check_space(space)
    surface = Surface(Path(path), space.comm)
    distance = distance_to(surface, space)
    low, high = global_range(backend.read(distance), space.comm)
    if not low < 0 <= high:
        raise misses_mesh(surface, space.mesh())
    return distance


def redistance(level_set: fd.Function) -> None:
    """Make a function the signed distance to its own zero set, if it has one. Collective.

    Args:
        level_set: A Lagrange function of degree 1, 2 or 3, which is changed in place.

    Example:
        redistance(phi)
        cut.update()
    """
    with stop_annotating():
        cut = _own_cut(level_set)
    if global_max(cut.cells, cut.mesh.comm):
        reach = 2 * float(np.linalg.norm(np.ptp(bounding_box(cut.mesh), axis=0)))
        distance = signed_distance(cut, node_coordinates(cut.sign_space), reach, periodic_shifts(cut.mesh))
        with backend.untaped_change([level_set]):
            backend.assign(level_set, distance)


class LevelSetTransport:
    """Moves the zero set of a function with a velocity, as the flow solver does. Everything is collective.

    The function stays a signed distance on a narrow band around its zero set.

    Args:
        level_set: A Lagrange function of degree 1, 2 or 3, which each step changes.
        velocity: A vector function or expression.

    Example:
        LevelSetTransport(phi, as_vector([0.5, 0])).step(0.2)
        cut.update()
    """

    @stop_annotating()
    def __init__(self, level_set: fd.Function, velocity: ufl.core.expr.Expr) -> None:
        # A linear level set would lose a little of a convex body with each redistancing.
        cut, following = (_own_cut(level_set, least_degree=2) for _ in range(2))
        self._cut, self._next = cut, following
        self._level_set, self._given, space = level_set, ufl.as_ufl(velocity), cut.level_set.function_space()
        self._last_result = np.full_like(backend.read(level_set), np.nan)
        if self._given.ufl_shape != (cut.mesh.geometric_dimension,):
            raise InputError(f"the velocity must be a vector of {cut.mesh.geometric_dimension} components")
        check_same_mesh("the velocity", ufl.domain.extract_domains(self._given), cut.mesh)
        self._band, self._spacing = NarrowBand(space), CellSizes(cut.mesh).spacing
        self._near_interface = Region(cut.mesh)
        vectors = fd.VectorFunctionSpace(cut.mesh, "CG", cut.degree)
        old, new = (SplitVelocity(geometry, vectors, has_kink=False) for geometry in (cut, self._next))
        self._velocities = old, new
        self._sample = fd.Function(vectors)
        self._redistancing = Redistancing(cut, self._band, self._spacing, "closest-point")
        self._transport = TransportStep(
            self._band, old, new, self._spacing, self._entering, self._near_interface, None, None
        )

    def _entering(self, *_: ufl.core.expr.Expr) -> fd.Function:
        """The side that is at an inflow boundary goes on entering there."""
        return self._band.distance

    def step(self, dt: float) -> None:
        """Advance by this time, with the velocity as it is. Give it that of the step's middle."""
        with stop_annotating():
            self._advance(check_positive("dt", dt))
        with backend.untaped_change([self._level_set], self._given):
            _copy(self._cut.level_set, self._level_set)
        self._last_result = backend.read(self._level_set).copy()

    def _advance(self, time_left: float) -> None:
        cut, comm = self._cut, self._cut.mesh.comm
        velocity = backend.read(self._sample.interpolate(self._given))
        speeds = np.linalg.norm(velocity, axis=1)[backend.cell_nodes(self._sample.function_space())].max(
            axis=1
        )
        if global_max(speeds, comm) == np.inf:
            raise InputError("the velocity is not finite everywhere on the mesh")
        if is_new := global_max(backend.read(self._level_set) != self._last_result, comm) > 0:
            _copy(self._level_set, cut.level_set)
            cut.update()
        while time_left > 0 and global_max(cut.cells, comm):
            rate = global_max((speeds / backend.read(self._spacing))[cut.cells], comm)
            step = time_left / max(ceil(time_left * rate * cut.degree / LONGEST_TRAVEL), 1)
            travel = step * global_max(speeds[cut.cells], comm)
            if is_new or not self._band.has_room(cut, travel) or self._redistancing.has_drifted(DRIFT):
                self._redistancing(travel)
            self._solve(velocity, step, step * rate)
            time_left, is_new = time_left - step, False

    def _solve(self, velocity: np.ndarray, step: float, courant_number: float) -> None:
        cut, following = self._cut, self._next
        backend.assign(following.level_set, backend.read(cut.level_set))
        self._near_interface.set_cells(self._band.cells, cut.cells)
        # The second pass has the interface where the step ends.
        for is_correction in (False, True):
            following.update()
            for advecting in self._velocities:
                advecting.assign(velocity, velocity, velocity)
            self._transport(step, courant_number, is_correction)
        backend.assign(cut.level_set, backend.read(following.level_set))
        cut.update()
