"""The balance of the flow through the boundaries with a given velocity."""

from collections.abc import Iterable
from itertools import compress

import firedrake as fd
import numpy as np
import ufl

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...support.errors import InputError
from ..problem.conditions import Opening, Velocity
from .boundaries import MeshBoundaries
from .discretisation import Discretisation
from .patches import Patch

# Leaves room for the quadrature error of a profile with a kink.
FLUX_TOLERANCE = 1e-3


class Throughflow:
    def __init__(self, discretisation: Discretisation, boundaries: MeshBoundaries) -> None:
        self._discretisation, self._time = discretisation, fd.Constant(0.0)
        self._openings, self._given = boundaries.of_kind(Opening), boundaries.of_kind(Velocity)
        self._fluxes = []
        for marker, condition, _, factor in self._given:
            assert isinstance(condition, Velocity)
            velocity = discretisation.field("a boundary velocity", condition.value, self._time, vector=True)
            flux = ufl.dot(
                discretisation.coordinates.in_plane(velocity), ufl.FacetNormal(discretisation.mesh)
            )
            measure = discretisation.weighted(ufl.ds(marker, domain=discretisation.mesh, degree=8)).times(
                factor
            )
            self._fluxes.append(
                [
                    CompiledForm(integrand * measure)
                    for integrand in (flux, abs(flux), ufl.sqrt(ufl.dot(velocity, velocity)))
                ]
            )

    def _measure(self, time: float) -> np.ndarray:
        """[patch, (net flux, gross flux, integral of the speed)]."""
        backend.set_constant(self._time, time)
        return np.array([[form.assemble() for form in forms] for forms in self._fluxes]).reshape(-1, 3)

    def check(self, times: Iterable[float]) -> None:
        for time in times:
            net, gross, speed = self._measure(time).sum(axis=0)
            if not np.isfinite(speed):
                raise InputError(f"a boundary velocity is not finite at t = {time:.6g}")
            # With solids, each of their compartments has a balance of its own.
            is_closed = self._discretisation.problem.is_closed and not self._discretisation.problem.solids
            if is_closed and abs(net) > FLUX_TOLERANCE * gross + 1e-12 * speed:
                raise InputError(
                    f"the boundary velocities give a net flux of {abs(net):.3g} "
                    f"{'into' if net < 0 else 'out of'} a closed domain at t = {time:.6g}; "
                    "balance them, or make one boundary an outflow or a pressure"
                )

    def has_speed(self, time: float) -> bool:
        """Whether any given velocity is not zero."""
        return bool(self._measure(time)[:, -1].any())

    def check_until(self, end: float) -> None:
        # Uneven samples, so that a periodic flux cannot hide between them.
        self.check(end * np.linspace(0, 1, 24)[1:] ** 1.5)

    def open_patches(self) -> list[Patch]:
        """Where fluid may cross: openings, and given velocities that are not always tangential."""
        forms, inputs = [flux.form for flux, *_ in self._fluxes], self._discretisation.inputs
        is_timed = [self._time in backend.form_constants(form) or inputs.appear_in(form) for form in forms]
        return self._openings + list(compress(self._given, self._is_crossed(0.0) | np.array(is_timed, bool)))

    def crossed_patches(self, start: float, end: float) -> list[Patch]:
        """Openings, and given velocities that are not tangential in a slab between these times."""
        is_crossed = self._is_crossed((start + end) / 2) | self._is_crossed(end)
        return self._openings + list(compress(self._given, is_crossed))

    def _is_crossed(self, time: float) -> np.ndarray:
        _, gross, speed = self._measure(time).T
        return gross > 1e-12 * speed
