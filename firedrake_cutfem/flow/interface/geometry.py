"""The interface at one of a slab's quadrature times."""

from collections.abc import Mapping
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.geometry.cuts import Cut
from ...levelset.curvature import MeanCurvature, unit
from ...levelset.films import FilmCurvature, Films
from ...levelset.transport import SplitVelocity
from ...support.timing import phase
from ..discrete.discretisation import Discretisation
from ..discrete.materials import Materials
from ..problem.laws import SURFACTANT
from ..problem.transported import Field, part_name
from .contact import ContactLines


class Geometry:
    def __init__(
        self,
        discretisation: Discretisation,
        contact: ContactLines,
        films: Films,
        materials: Materials,
        values: np.ndarray,
    ) -> None:
        self._discretisation, self.contact, self.films = discretisation, contact, films
        self.materials, problem = materials, discretisation.problem
        self.time = fd.Constant(0.0)
        self.level_set = fd.Function(discretisation.level_set_space, val=values.copy(), name="level set")
        self.cut = discretisation.cut(self.level_set)
        self._create_weights()
        self.velocity = SplitVelocity(self.cut, discretisation.velocity_space, materials.outer_share)
        self._curvature: MeanCurvature | None = None
        self._prepared_for, self._length, self._has_films = -1, 0.0, False
        # The cut cells at a film, and H·n in them.
        self._at_film, self._film_curvature = (
            fd.Function(films.indicator.function_space()) for _ in range(2)
        )
        names = [part_name(name, fluid) for name in problem.scalars for fluid in range(2)]
        #: The scalars in each fluid and the surfactant, by the names of their parts.
        self.carried = {
            name: fd.Function(discretisation.carried_space, name=name)
            for name in names + [SURFACTANT] * bool(problem.surfactant)
        }

    def field(
        self,
        name: str,
        value: Field,
        vector: bool = False,
        fluid: int = 0,
        given: Mapping[str, Expr] | None = None,
    ) -> Expr:
        """One of the problem's fields or laws at this time, with the scalars of `fluid` and any `given`."""
        problem = self._discretisation.problem
        known = {each: self.carried[part_name(each, fluid)] for each in problem.scalars}
        known |= {SURFACTANT: self.carried[SURFACTANT]} if problem.surfactant else {}
        return self._discretisation.field(name, value, self.time, vector, {**known, **(given or {})})

    def _create_weights(self) -> None:
        """UFL tells forms apart by the order in which their functions were made. With one order for all
        geometries, the forms at all quadrature times share their kernels."""
        space, cut = self._discretisation, self.cut
        _ = cut.normal, cut.interface_density
        if space.method.weights == "cut":
            _ = cut.negative.cut_fraction, cut.positive.cut_fraction
        _ = 1 * (cut.negative.ds + cut.positive.ds + cut.contact_line)(degree=space.surface_degree)
        fine = 2 * self.level_set.ufl_element().degree()
        for degree in sorted(
            {space.volume_degree, space.surface_degree, fine, fine + space.problem.axisymmetric}
        ):
            _ = 1 * (cut.negative.dx + cut.positive.dx + cut.interface)(degree=degree)

    def use_curvature(self, length: float) -> None:
        """If it is needed. `length`, the size of the interface, gives its penalties their units."""
        problem, self._length = self._discretisation.problem, length
        if problem.has_surface_tension and problem.curvature is None and self._curvature is None:
            self._curvature = self._curvature_of(self.cut)

    def _curvature_of(self, cut: Cut) -> MeanCurvature:
        space, method = self._discretisation, self._discretisation.method
        facet, normal = method.curvature_facet_penalty or 0.0, method.curvature_normal_penalty or 0.0
        return MeanCurvature(
            cut,
            self._length**2 * facet,
            self._length**2 * normal,
            self.contact.conormal,
            axisymmetric=space.problem.axisymmetric,
        )

    @cached_property
    def _one_sided_curvature(self) -> FilmCurvature:
        space = self._discretisation
        scratch = Geometry(space, self.contact, self.films, self.materials, backend.read(self.level_set)).cut
        return FilmCurvature(
            self.films, scratch, self._curvature_of(scratch), space.sizes.at_nodes(space.level_set_space)
        )

    @property
    def smooth_normal(self) -> Expr:
        """The level set's own normal, which is more accurate than that of a planar piece."""
        return unit(ufl.grad(self.level_set))

    @property
    def cellwise_normal(self) -> Expr:
        """With a normal that turns within a cell, the cut weights would not keep a penalty positive."""
        if self.cut.degree == 1:
            return self.cut.normal
        gradient = ufl.as_vector([ufl.cell_avg(each) for each in ufl.grad(self.level_set)])
        return gradient / ufl.sqrt(ufl.dot(gradient, gradient) + 1e-100)

    @property
    def curvature_vector(self) -> Expr:
        """H times the discretisation's `ring`."""
        discretisation, normal = self._discretisation, self.smooth_normal
        exact = discretisation.problem.curvature
        if exact is not None:
            return -discretisation.ring * discretisation.field("curvature", exact, self.time) * normal
        assert self._curvature is not None
        vector = self._curvature.vector
        if self.cut.degree == 1:
            vector = (1 - self._at_film) * vector + self._film_curvature * normal
        return discretisation.ring * vector

    def forget_curvature(self) -> None:
        """It depends on the contact angles and the films too."""
        self._prepared_for = -1

    def prepare(self) -> None:
        """Bring what the flow's forms read up to date with the cut."""
        if self._prepared_for == self.cut.revision:
            return
        if self._curvature:
            with phase("Curvature"):
                self._curvature.update()
                if self.films.exist or self._has_films:
                    backend.assign_each(
                        [self._at_film, self._film_curvature], self._one_sided_curvature(self.cut)
                    )
                self._has_films = self.films.exist
        self._prepared_for = self.cut.revision
