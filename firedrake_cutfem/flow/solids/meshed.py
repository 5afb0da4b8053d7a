"""A solid on one mesh: its centre and inertia, the motions that it may have, and those that it is given."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...cut.geometry.cuts import Cut, CutWithoutSpecks
from ...cut.mesh.meshes import global_max
from ...levelset.stl import misses_mesh
from ...support.errors import InputError
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..problem.laws import is_callable
from ..problem.solids import FREEDOMS, ROTATION
from ..problem.transported import Field
from .rigid import Placement, as_numbers, from_numbers, in_space, skew
from .shapes import SolidShape, is_surface


class Inertia(NamedTuple):
    """Of the part on the mesh at t = 0, for a density of one: ∫1, ∫r and ∫r ⊗ r, with r from the centre."""

    volume: float
    first: np.ndarray
    second: np.ndarray

    def turned(self, orientation: np.ndarray) -> "Inertia":
        return Inertia(self.volume, orientation @ self.first, orientation @ self.second @ orientation.T)

    @property
    def matrix(self) -> np.ndarray:
        """It gives the momentum and the angular momentum from the six speeds."""
        tensor = np.trace(self.second) * np.eye(3) - self.second
        return np.block([[self.volume * np.eye(3), -skew(self.first)], [skew(self.first), tensor]])

    def centrifugal(self, rotation: np.ndarray) -> np.ndarray:
        """What the momenta's rates of change hold besides the accelerations."""
        spin = self.matrix[3:, 3:] @ rotation
        return np.append(np.cross(rotation, np.cross(rotation, self.first)), np.cross(rotation, spin))


class MeshedSolid:
    """`numbers` are those of a state, which then decides the centre and the inertia. Collective."""

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        name: str,
        numbers: Mapping[str, float],
    ) -> None:
        self.discretisation, self.name, self.given = discretisation, name, discretisation.problem.solids[name]
        self.label, self.shape = f"the solid '{name}'", SolidShape(discretisation, name)
        self._time, count = fd.Constant(0.0), len(boundaries.markers)
        self._given_speeds = self._read_speeds()
        self.given_speeds = lru_cache(maxsize=32)(self._evaluate_speeds)
        stored = from_numbers(numbers, f"solid {name} shape", 16 + count)
        self._facts = self._measure(boundaries) if stored is None else stored
        origin, volume, first, second, touches = np.split(self._facts, [3, 4, 7, 16])
        #: Its centre at t = 0.
        self.origin, self.inertia = origin, Inertia(float(volume[0]), first, second.reshape(3, 3))
        #: The markers of the boundaries that it reaches beyond at t = 0, and the mirrors among these.
        self.crossed = [key for key, touch in zip(boundaries.markers, touches, strict=True) if touch]
        planes = boundaries.symmetry_planes
        self.mirrors = list({planes[key].axis: planes[key] for key in self.crossed if key in planes}.values())
        #: A mask of the six freedoms that the coordinates and the mirrors allow, and those that are free.
        self.allowed = self._allowed()
        self.free = np.flatnonzero(self.allowed & self._named_free())
        self.given_speeds(0.0)

    def numbers(self) -> dict[str, float]:
        return as_numbers(f"solid {self.name} shape", self._facts)

    def start(self) -> Placement:
        return Placement(self.origin, np.zeros(3), self.given_speeds(0.0))

    def level_set(self, placement: Placement) -> np.ndarray:
        return self.shape.at(placement, self.origin) if self.given.moves else self.shape.as_given()

    def _entries(self, name: str, value: Field, counts: tuple[int, ...]) -> list[Expr]:
        value = value(self.discretisation.x, self._time) if is_callable(value) else value
        try:
            is_vector = isinstance(value, list | tuple) or ufl.as_ufl(value).ufl_shape
            entries = list(map(ufl.as_ufl, value if is_vector else [value]))
        except (TypeError, ValueError):
            entries = []
        if len(entries) not in counts or any(entry.ufl_shape for entry in entries):
            kind = "be one number" if counts == (1,) else f"have {counts[0]} components"
            raise InputError(f"the {name} of {self.label} must {kind}")
        if any(map(ufl.domain.extract_domains, entries)):
            raise InputError(f"the {name} of {self.label} may depend on the time, but not on the position")
        return entries

    def _read_speeds(self) -> dict[int, Expr]:
        """By the freedom."""
        given, dimension = self.given, self.discretisation.dimension
        speeds: dict[int, Expr] = {}
        if given.velocity is not None:
            counts = dimension, self.discretisation.coordinates.components
            speeds |= dict(enumerate(self._entries("velocity", given.velocity, counts)))
        if given.rotation is not None:
            entries = self._entries("rotation", given.rotation, (3 if dimension == 3 else 1,))
            speeds |= dict(enumerate(entries, start=6 - len(entries)))
        return speeds

    def _evaluate_speeds(self, time: float) -> np.ndarray:
        backend.set_constant(self._time, time)
        speeds = np.zeros(6)
        try:
            speeds[list(self._given_speeds)] = list(map(float, self._given_speeds.values()))
        except (ArithmeticError, TypeError, ValueError):
            speeds[:] = np.nan
        if not np.isfinite(speeds).all():
            raise InputError(f"the velocity or the rotation of {self.label} is not finite at t = {time:.6g}")
        for freedom in np.flatnonzero((speeds != 0) & ~self.allowed):
            raise self._impossible(FREEDOMS[freedom])
        return speeds

    def _impossible(self, freedom: str) -> InputError:
        problem, is_flat = self.discretisation.problem, self.discretisation.dimension == 2
        motion = (
            f"move along {freedom}"
            if freedom in "xyz"
            else "rotate" + f" around {freedom[-1]}" * (not is_flat)
        )
        if problem.axisymmetric:
            cause = "in an axisymmetric problem it can move along y, and with swirl rotate around the axis"
        else:
            cause = "the mesh is 2D" if is_flat and freedom in FREEDOMS[2:5] else "a symmetry plane cuts it"
        return InputError(f"{self.label} cannot {motion}: {cause}")

    def _allowed(self) -> np.ndarray:
        problem, allowed = self.discretisation.problem, np.ones(6, dtype=bool)
        if self.discretisation.dimension == 2:
            allowed[2:5] = False
        for axis, _ in self.mirrors:
            allowed[[axis, 3 + (axis + 1) % 3, 3 + (axis + 2) % 3]] = False
        if problem.axisymmetric:
            allowed[0], allowed[5] = False, problem.swirl
        return allowed

    def _named_free(self) -> np.ndarray:
        if self.given.free is None:
            return np.full(6, self.given.is_free)
        is_named = np.zeros(6, dtype=bool)
        for name in self.given.free:
            places = [3, 4, 5] if name == ROTATION else [FREEDOMS.index(name)]
            if not self.allowed[places].any():
                raise self._impossible(FREEDOMS[places[-1]])
            is_named[places] = True
        return is_named

    def _check_presence(self, cut: Cut) -> None:
        comm = self.discretisation.comm
        if not global_max(cut.negative.cells, comm):
            raise InputError(f"{self.label} fills the whole mesh; its shape must be true inside it alone")
        if not global_max(cut.cells, comm):
            if is_surface(self.given.level_set):
                raise InputError(f"{self.label}: {misses_mesh(self.given.level_set, cut.mesh)}")
            raise InputError(f"{self.label} misses the mesh, or is too small for its cells")

    def _measure(self, boundaries: MeshBoundaries) -> np.ndarray:
        """The centre, the inertia, and whether it crosses each boundary."""
        discretisation, centre, dimension = (
            self.discretisation,
            self.given.centre,
            self.discretisation.dimension,
        )
        if centre is not None and not (np.shape(centre) == (dimension,) and np.isfinite(centre).all()):
            raise InputError(f"the centre of {self.label} needs {dimension} coordinates, not {centre!r:.60}")
        origin = in_space(np.array(np.zeros(dimension) if centre is None else centre, dtype=float))
        is_placed = self.given.moves and centre is not None
        start = Placement(origin, np.zeros(3), np.zeros(6))
        values = self.shape.at(start, origin) if is_placed else self.shape.as_given()
        cut = discretisation.cut(fd.Function(discretisation.level_set_space, val=values.copy()))
        self._check_presence(cut)
        is_inside = (~cut.negative_nodes)[boundaries.geometry.nodes(cut.sign_space)].any(axis=1)
        touches = [boundaries.count(is_inside & boundaries.facets((key,))) > 0 for key in boundaries.markers]
        planes = [boundaries.symmetry_planes.get(key) for key in np.compress(touches, boundaries.markers)]

        # One form serves all moments: that of a product of two linear functions.
        about, one, other = (
            fd.Constant(np.zeros(size)) for size in (dimension, dimension + 1, dimension + 1)
        )
        # Planar pieces would put the centroid of a symmetric shape off its centre.
        curved = CutWithoutSpecks(cut.level_set, cut.level_set.ufl_element().degree())
        dx = discretisation.weighted(curved.positive.dx(degree=3))

        def moments(arm: Expr, rows: int) -> np.ndarray:
            factors, units = ufl.as_vector([1, *arm]), np.eye(dimension + 1)
            form, found = CompiledForm(ufl.dot(one, factors) * ufl.dot(other, factors) * dx), np.zeros((4, 4))
            for row, column in np.ndindex(rows, dimension + 1):
                backend.set_constant(one, units[row])
                backend.set_constant(other, units[column])
                found[row, column] = form.assemble()
            return found

        if centre is None:
            volume, *first = moments(discretisation.x - about, 1)[0]
            origin = np.array(first) / volume
            for axis, position in filter(None, planes):
                origin[axis] = position
        if discretisation.problem.axisymmetric:
            origin[0] = 0.0
        backend.set_constant(about, self.shape.arms.in_box(origin))
        found = moments(self.shape.arms.symbolic(about), dimension + 1 if self.given.is_free else 0)
        if (
            self.given.is_free
        ):  # It must displace its own volume, or it would float or sink by the difference.
            found *= (
                CompiledForm(1 * discretisation.weighted(cut.positive.dx(degree=3))).assemble() / found[0, 0]
            )
        if discretisation.problem.axisymmetric:  # Only the distance from the axis counts, around it.
            found *= np.diag([1, 1, 0, 0])
        return np.concatenate([origin, found[0], found[1:, 1:].ravel(), touches])
