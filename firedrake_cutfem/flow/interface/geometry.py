"""The interface at one of a slab's quadrature times."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.geometry.confined import Obstacle
from ...cut.geometry.cuts import Cut
from ...levelset.curvature import MeanCurvature, unit
from ...levelset.films import FilmCurvature, Films
from ...support.timing import timed
from ..discrete.discretisation import Discretisation
from ..discrete.materials import MaterialProperties
from ..discrete.potential import GravityPotential
from ..problem.transported import Field
from ..solids.placed import PlacedSolid
from ..subdomains import INTERFACE, SIDES, Subdomain
from .contact import ContactLines


class Geometry:
    """A level set with its cut and its curvature, and the solids and transported fields at the same time."""

    def __init__(
        self,
        discretisation: Discretisation,
        contact: ContactLines,
        films: Films,
        materials: MaterialProperties,
        values: np.ndarray,
        solids: Sequence[PlacedSolid],
    ) -> None:
        self._discretisation, self.contact, self.films = discretisation, contact, films
        self.materials, self.solids = materials, solids
        self.time = fd.Constant(0.0)
        self.level_set = fd.Function(discretisation.level_set_space, val=values.copy(), name="level set")
        obstacles = [Obstacle(solid.cut, not solid.moves, solid.smooth_normal.vector) for solid in solids]
        self.cut = discretisation.cut(self.level_set, obstacles)
        self.curvature: MeanCurvature | None = None
        self._prepared_for, self._length, self._has_films = -1, 0.0, False
        # The cut cells at a film, and H·n in them.
        self._at_film, self._film_curvature = (
            fd.Function(films.indicator.function_space()) for _ in range(2)
        )
        #: The scalars in each fluid and the surfactant, by the names of their fields.
        self.transported = {
            field.name: function
            for field, function in discretisation.functions(discretisation.transported_fields).items()
        }
        #: With phase change: its mass flux, and the rate at which that raises the level set.
        self.mass_flux, self.level_set_rate = (
            fd.Function(discretisation.scalar_space) if discretisation.problem.phase_change else None
            for _ in range(2)
        )

    @property
    def relative_speed(self) -> Expr:
        """With phase change, how fast the velocity ⟨u⟩ passes through the interface into the inner fluid."""
        return self.mass_flux / fd.Constant(max(map(self._discretisation.problem.density, SIDES)))

    def relative_speeds(self) -> np.ndarray:
        """The same at the velocity's nodes."""
        return backend.read(self.mass_flux) / max(map(self._discretisation.problem.density, SIDES))

    def field(
        self,
        name: str,
        value: Field,
        vector: bool = False,
        side: Subdomain | None = None,
        given: Mapping[str, Expr] | None = None,
    ) -> Expr:
        """One of the problem's fields or laws at this time, as an expression.

        A law sees the surfactant, any `given` quantities, and the scalars of `side` or else of the solvent.
        """
        discretisation = self._discretisation
        known = {
            field.quantity: self.transported[field.name]
            for field in discretisation.transported_fields
            if field.subdomain in (side or discretisation.problem.solvent, INTERFACE)
        }
        return discretisation.field(name, value, self.time, vector, {**known, **(given or {})})

    def copy(self, shares_solids: bool = False) -> "Geometry":
        """Another geometry, which starts with this one's level set and its solids' places."""
        values = backend.read(self.level_set)
        solids = self.solids if shares_solids else [solid.copy() for solid in self.solids]
        return Geometry(self._discretisation, self.contact, self.films, self.materials, values, solids)

    @property
    def revision(self) -> int:
        """It rises whenever the interface or a solid is cut anew."""
        return self.cut.revision + sum(solid.cut.revision for solid in self.solids)

    def catch_up(self) -> None:
        """Compute the weights that wait, for a script's own forms."""
        for cut in (self.cut, *(solid.cut for solid in self.solids if solid.moves)):
            cut.catch_up()

    def use_curvature(self, length: float) -> None:
        """If it is needed. `length`, the size of the interface, gives its penalties their units."""
        problem, self._length = self._discretisation.problem, length
        if problem.has_surface_tension and problem.curvature is None and self.curvature is None:
            self.curvature = self._curvature_of(self.cut)

    def _curvature_of(self, cut: Cut) -> MeanCurvature:
        discretisation, method = self._discretisation, self._discretisation.method
        facet, normal = method.curvature_facet_penalty or 0.0, method.curvature_normal_penalty or 0.0
        return MeanCurvature(
            cut,
            self._length**2 * facet,
            self._length**2 * normal,
            self.contact.conormal,
            axisymmetric=discretisation.problem.axisymmetric,
        )

    @cached_property
    def _one_sided_curvature(self) -> FilmCurvature:
        discretisation = self._discretisation
        scratch = self.copy(shares_solids=True).cut
        return FilmCurvature(
            self.films,
            scratch,
            self._curvature_of(scratch),
            discretisation.sizes.at_nodes(discretisation.level_set_space),
        )

    @cached_property
    def potential(self) -> GravityPotential:
        """That of gravity at this time, for outflows. Their owner updates it."""
        return GravityPotential(self._discretisation, self.time)

    @property
    def smooth_normal(self) -> Expr:
        """The level set's own normal, which is more accurate than that of a planar piece."""
        return unit(ufl.grad(self.level_set))

    @property
    def cellwise_normal(self) -> Expr:
        """With a normal that turns within a cell, the cut weights would not keep a penalty positive."""
        if self.cut.degree == 1:
            return self.cut.normal
        gradient = ufl.as_vector([ufl.cell_avg(component) for component in ufl.grad(self.level_set)])
        return gradient / ufl.sqrt(ufl.dot(gradient, gradient) + 1e-100)

    @property
    def curvature_vector(self) -> Expr:
        """The mean curvature vector H, which points out of a drop."""
        discretisation, normal = self._discretisation, self.smooth_normal
        exact = discretisation.problem.curvature
        if exact is not None:
            return -discretisation.field("curvature", exact, self.time) * normal
        assert self.curvature is not None
        vector = self.curvature.vector
        if self.cut.degree == 1:
            vector = (1 - self._at_film) * vector + self._film_curvature * normal
        return vector

    def forget_curvature(self) -> None:
        """It depends on the contact angles and the films too."""
        self._prepared_for = -1

    def prepare(self) -> None:
        """Bring what the flow's forms read up to date with the cut."""
        if self._prepared_for == self.revision:
            return
        self.cut.catch_up()
        if self.curvature:
            with timed("Curvature"):
                self.curvature.update()
                if self.films.exist or self._has_films:
                    backend.assign_each(
                        [self._at_film, self._film_curvature], self._one_sided_curvature(self.cut)
                    )
                self._has_films = self.films.exist
        self._prepared_for = self.revision
