"""Evaluates viscosities and surface tensions that vary, and refuses those that are out of range."""

from collections.abc import Sequence
from contextlib import suppress
from numbers import Real

import firedrake as fd
import numpy as np
import ufl

from ... import backend
from ...cut.assembly.cells import CellIntegrals
from ...cut.geometry.regions import Region
from ...cut.geometry.weights import cellwise_weight, select_cells
from ...cut.mesh.exchange import nearest_rows
from ...cut.mesh.meshes import cell_corners, global_max, global_mean
from ...support.errors import MaterialError
from ...support.text import place_text
from ..discrete.discretisation import Discretisation
from ..forms.viscosity import ShearLinearisation, viscosity
from ..interface.geometry import Geometry
from ..subdomains import PerFluid, Subdomain

#: The least shear rate that a law sees, over the flow's own scale of rates.
LEAST_SHEAR = 1e-8


def _refuse(geometry: Geometry, name: str, cells: np.ndarray, faults: dict[str, np.ndarray]) -> None:
    """`faults` has masks over `cells`. Collective."""
    mesh = geometry.cut.mesh
    for fault, is_faulty in faults.items():
        if global_max(is_faulty, mesh.comm):
            places = cell_corners(mesh, cells[is_faulty]).mean(axis=1)
            centre = np.array([[global_mean(along_axis, mesh.comm) for along_axis in places.T]])
            _, ((place,),) = nearest_rows(
                places, centre, global_max(np.ptp(cell_corners(mesh), axis=1), mesh.comm), mesh.comm
            )
            raise MaterialError(
                f"{name} is {fault} near {place_text(place)} at t = {float(geometry.time):.6g}; "
                "check its expression, or bound it with max"
            )


class ViscosityEvaluator:
    """Evaluates one fluid's viscosity law at one time, for the velocity `u`."""

    def __init__(
        self,
        discretisation: Discretisation,
        geometry: Geometry,
        side: Subdomain,
        u: fd.Function,
        linearisation: ShearLinearisation | None = None,
    ) -> None:
        self.geometry, self.u, self.subdomain, self._linearisation = geometry, u, side, linearisation
        self._side = side.side(geometry.cut)
        self._indicator, mu = (
            cellwise_weight(discretisation.mesh),
            viscosity(discretisation, geometry, side, u),
        )
        integrands = [1, mu, abs(mu) - mu, linearisation.next_share() if linearisation else 0]
        measure = ufl.dx(degree=3 * discretisation.degree - 2)
        self.integrals = CellIntegrals(self._side, integrands, measure, self._indicator)

    def evaluate(self, is_first: bool) -> np.ndarray:
        """The mean in each owned cell, or zero. The linearisation moves on to `u`."""
        if (linearisation := self._linearisation) and is_first:
            backend.assign(linearisation.about, backend.read(self.u))
        select_cells(self._indicator, self._side.cells)
        cells, (volumes, *integrals) = self.integrals()
        means, deficits, shares = integrals / volumes
        self.cells, self.volumes, self.means = cells, volumes, means
        faults = {"not finite": ~np.isfinite(means), "negative or zero": (deficits > 0) | (means <= 0)}
        _refuse(self.geometry, f"the {self.subdomain} viscosity", cells, faults)
        if linearisation:
            backend.assign(linearisation.about, backend.read(self.u))
            with backend.editing(linearisation.share) as stored:
                stored[cells] = np.nan_to_num(shares)
        values = np.zeros(backend.owned_count(self._side.mesh))
        values[cells] = means
        return values


class TensionEvaluator:
    """Evaluates a surface tension that varies, at one time."""

    def __init__(self, discretisation: Discretisation, geometry: Geometry) -> None:
        self._discretisation, self._geometry, self._region = (
            discretisation,
            geometry,
            Region(discretisation.mesh),
        )
        sigma = geometry.field("surface_tension", discretisation.problem.surface_tension)
        deficit = (
            ufl.cell_avg(abs(sigma) - sigma) if ufl.domain.extract_domains(sigma) else abs(sigma) - sigma
        )
        measure = geometry.cut.interface(degree=discretisation.surface_degree)
        self.integrals = CellIntegrals(self._region, [1, sigma, deficit], measure)

    def evaluate(self) -> float:
        """The greatest σ."""
        discretisation, geometry = self._discretisation, self._geometry
        self._region.set_cells(geometry.cut.cells, geometry.cut.cells)
        cells, (areas, tensions, deficits) = self.integrals()
        is_seen = areas > 1e-6 * backend.read(discretisation.sizes.spacing)[cells] ** (
            discretisation.dimension - 1
        )
        # The cut weights are not positive, so a σ that is clipped at zero can have a negative integral.
        faults = {"not finite": ~np.isfinite(tensions), "negative": is_seen & (tensions < 0) & (deficits > 0)}
        _refuse(geometry, "surface_tension", cells, faults)
        return global_max(tensions[is_seen] / areas[is_seen], discretisation.comm)


class MaterialLaws:
    """Sets the material properties from their laws at some `geometries`. Every method is collective.

    `viscosities` are in the order of time. A fluid whose viscosity is a number has none.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        geometries: Sequence[Geometry],
        viscosities: Sequence[ViscosityEvaluator],
    ) -> None:
        self._discretisation, self._materials, self.has_viscosities = (
            discretisation,
            geometries[0].materials,
            bool(viscosities),
        )
        self.viscosities: PerFluid[list[ViscosityEvaluator]] = {}
        for evaluator in viscosities:
            self.viscosities.setdefault(evaluator.subdomain, []).append(evaluator)
        is_number = isinstance(discretisation.problem.surface_tension, Real)
        self._tensions = (
            [] if is_number else [TensionEvaluator(discretisation, geometry) for geometry in geometries]
        )

    def evaluate_tension(self) -> None:
        if self._tensions:
            backend.set_constant(
                self._materials.greatest_tension, max(tension.evaluate() for tension in self._tensions)
            )

    def evaluate_viscosities(
        self, step: float, is_first: bool = True, guess: float = 0.0, may_fall: bool = True
    ) -> bool:
        """`step` is zero where time does not count. Returns whether the fluids are at rest.

        At rest, where a power law says nothing, they get the shear rate `guess` if their laws allow that.
        Unless they `may_fall`, the cells' means are no less than at the last call.
        """
        if not self.has_viscosities:
            return False
        comm = self._discretisation.comm
        speed = max(global_max(abs(backend.read(last.u)), comm) for *_, last in self.viscosities.values())
        if guess and not speed:
            with suppress(MaterialError):
                self._evaluate_viscosities(guess, is_first)
                return True
        rate = max(speed / self._discretisation.extent, step and 1 / step) or 1.0
        self._evaluate_viscosities(LEAST_SHEAR * rate, is_first, may_fall)
        return not speed

    def _evaluate_viscosities(self, least_shear_rate: float, is_first: bool, may_fall: bool = True) -> None:
        backend.set_constant(self._materials.least_shear_rate, least_shear_rate)
        for side, evaluators in self.viscosities.items():
            values = np.max([evaluator.evaluate(is_first) for evaluator in evaluators], axis=0)
            means = self._materials.viscosities[side]
            if not may_fall:
                values = np.maximum(values, means.in_cells(slice(len(values))) * (values > 0))
            means.set(values, evaluators[-1].geometry.cut.cells[: len(values)])
