"""Measures viscosities and surface tensions that vary, and refuses those that are out of range."""

from collections.abc import Sequence
from contextlib import suppress
from numbers import Real

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import ActiveForm
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.regions import Region
from ...cut.geometry.weights import cellwise_weight, select_cells
from ...cut.mesh.meshes import cell_corners, global_max
from ...support.errors import MaterialError
from ..discrete.discretisation import Discretisation
from ..forms.viscosity import ShearLinearisation, viscosity
from ..interface.geometry import Geometry
from ..problem.transported import FLUIDS
from .accuracy import place_text

#: The least shear rate that a law sees, over the flow's own scale of rates.
LEAST_SHEAR = 1e-8


class CellIntegrals:
    """Several integrals over each owned cell of `region`."""

    def __init__(self, region: Region, integrands: Sequence[Expr], measure: object, factor: Expr = 1) -> None:
        space = fd.VectorFunctionSpace(region.mesh, "DG", 0, dim=len(integrands))
        self._unknowns, self._width = ActiveUnknowns(space, region), len(integrands)
        self._form = ActiveForm(ufl.dot(ufl.as_vector(integrands), fd.TestFunction(space)) * factor * measure)

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells, and [integral, cell]."""
        self._unknowns.update()
        values = self._form.assemble(self._unknowns).array_r.reshape(-1, self._width)
        return self._unknowns.parts[0].carriers, values.T.copy()


def _refuse(geometry: Geometry, name: str, cells: np.ndarray, faults: dict[str, np.ndarray]) -> None:
    """`faults` has masks over `cells`. Collective."""
    mesh = geometry.cut.mesh
    for fault, is_faulty in faults.items():
        if global_max(is_faulty, mesh.comm):
            places = np.concatenate(mesh.comm.allgather(cell_corners(mesh, cells[is_faulty]).mean(axis=1)))
            place = places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]
            raise MaterialError(
                f"{name} is {fault} near {place_text(place)} at t = {float(geometry.time):.6g}; "
                "check its expression, or bound it with max"
            )


class ViscosityGauge:
    """One fluid's law at one time, for the velocity `u`."""

    def __init__(
        self,
        space: Discretisation,
        geometry: Geometry,
        fluid: int,
        u: fd.Function,
        linearisation: ShearLinearisation | None = None,
    ) -> None:
        self.geometry, self.u, self._fluid, self._linearisation = geometry, u, fluid, linearisation
        self._side = (geometry.cut.negative, geometry.cut.positive)[fluid]
        self._indicator, mu = cellwise_weight(space.mesh), viscosity(space, geometry, fluid, u)
        integrands = [1, mu, abs(mu) - mu, linearisation.next_share() if linearisation else 0]
        measure = ufl.dx(degree=3 * space.degree - 2)
        self._integrals = CellIntegrals(self._side, integrands, measure, self._indicator)

    def read(self, is_first: bool) -> np.ndarray:
        """The mean in each owned cell, or zero. The linearisation moves on to `u`."""
        if (linearisation := self._linearisation) and is_first:
            backend.assign(linearisation.about, backend.read(self.u))
        select_cells(self._indicator, self._side.cells)
        cells, (volumes, *integrals) = self._integrals()
        means, deficits, shares = integrals / volumes
        faults = {"not finite": ~np.isfinite(means), "negative or zero": (deficits > 0) | (means <= 0)}
        _refuse(self.geometry, f"the {FLUIDS[self._fluid]} viscosity", cells, faults)
        if linearisation:
            backend.assign(linearisation.about, backend.read(self.u))
            with backend.editing(linearisation.share) as stored:
                stored[cells] = np.nan_to_num(shares)
        values = np.zeros(backend.owned_count(self._side.mesh))
        values[cells] = means
        return values


class TensionGauge:
    def __init__(self, space: Discretisation, geometry: Geometry) -> None:
        self._space, self._geometry, self._region = space, geometry, Region(space.mesh)
        sigma = geometry.field("surface_tension", space.problem.surface_tension)
        deficit = (
            ufl.cell_avg(abs(sigma) - sigma) if ufl.domain.extract_domains(sigma) else abs(sigma) - sigma
        )
        measure = geometry.cut.interface(degree=space.surface_degree)
        self._integrals = CellIntegrals(self._region, [1, sigma, deficit], measure)

    def read(self) -> float:
        """The greatest σ."""
        space, geometry = self._space, self._geometry
        self._region.set_cells(geometry.cut.cells, geometry.cut.cells)
        cells, (areas, tensions, deficits) = self._integrals()
        is_seen = areas > 1e-6 * backend.read(space.sizes.spacing)[cells] ** (space.dimension - 1)
        # The cut weights are not positive, so a σ that is clipped at zero can have a negative integral.
        faults = {"not finite": ~np.isfinite(tensions), "negative": is_seen & (tensions < 0) & (deficits > 0)}
        _refuse(geometry, "surface_tension", cells, faults)
        return global_max(tensions[is_seen] / areas[is_seen], space.comm)


class Gauges:
    """Sets the materials from their laws at some `geometries`. Every method is collective.

    `viscosities` has a list of gauges for each fluid, which is empty if its viscosity is a number.
    """

    def __init__(
        self, space: Discretisation, geometries: Sequence[Geometry], viscosities: list[list[ViscosityGauge]]
    ) -> None:
        self._space, self._materials, self._viscosities = space, geometries[0].materials, viscosities
        self.has_viscosities = any(viscosities)
        is_number = isinstance(space.problem.surface_tension, Real)
        self._tensions = [] if is_number else [TensionGauge(space, each) for each in geometries]

    def read_tension(self) -> None:
        if self._tensions:
            backend.set_constant(
                self._materials.greatest_tension, max(each.read() for each in self._tensions)
            )

    def read_viscosities(self, step: float, is_first: bool = True, guess: float = 0.0) -> bool:
        """`step` is zero where time does not count. Returns whether the fluids are at rest.

        At rest, where a power law says nothing, they get the shear rate `guess` if their laws allow that.
        """
        if not self.has_viscosities:
            return False
        comm = self._space.comm
        speed = max(global_max(abs(backend.read(each[-1].u)), comm) for each in self._viscosities if each)
        if guess and not speed:
            with suppress(MaterialError):
                self._read_viscosities(guess, is_first)
                return True
        rate = max(speed / self._space.extent, step and 1 / step) or 1.0
        self._read_viscosities(LEAST_SHEAR * rate, is_first)
        return not speed

    def _read_viscosities(self, least_shear_rate: float, is_first: bool) -> None:
        backend.set_constant(self._materials.least_shear_rate, least_shear_rate)
        for target, gauges in zip(self._materials.viscosities, self._viscosities, strict=True):
            if gauges:
                values = np.max([each.read(is_first) for each in gauges], axis=0)
                target.set(values, gauges[-1].geometry.cut.cells[: len(values)])
