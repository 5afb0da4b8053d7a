"""Phase change with exact solutions: a plane, Stefan's film, Scriven's bubble and a drying sphere."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import erf, exp, log, pi, sqrt

import firedrake as fd
import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from firedrake_cutfem import FlowProblem, Fluid, Method, Outflow, PhaseChange, Scalar, Simulation, Symmetry

from .cases import as_columns, history, load
from .measures import Columns


def plane(*overrides: str) -> tuple[str, ...]:
    """A liquid of density 1 that turns into vapour of density 0.1 below it, at the given flux 0.1."""
    return (
        "stefan_problem",
        "mesh={box = [[0, 0], [0.25, 1]], cells = [2, 8]}",
        "outer={density = 1, viscosity = 0.1}",
        "inner={density = 0.1, viscosity = 0.01}",
        "interface={inside = 'y < 0.33', surface_tension = 0}",
        "scalar={}",
        "phase_change={mass_flux = 0.1}",
        "time={end = 0.15, step = 0.05}",
        *overrides,
    )


def bubble(*overrides: str) -> tuple[str, ...]:
    """The same fluids, with a bubble of radius 0.2 in a unit box whose top is open."""
    return plane(
        "mesh={box = [[0, 0], [1, 1]], cells = [8, 8]}",
        "interface={inside = 'hypot(x - 0.5, y - 0.47) < 0.2', surface_tension = 0.5}",
        "time={end = 0.4, step = 'auto'}",
        *overrides,
    )


def heated_bubble(superheat: float | str, *overrides: str) -> tuple[str, ...]:
    """The scalar `heat` drives it, with a latent heat of 1 and a saturation of 0."""
    return bubble(
        f"scalar.heat.outer={{diffusivity = 0.1, initial = '{superheat}'}}",
        "scalar.heat.inner={diffusivity = 1, capacity = 0.1}",
        "phase_change={scalar = 'heat', saturation = 0, latent_heat = 1}",
        *overrides,
    )


#: Overrides for equal densities in a closed box.
CLOSED = ("inner.density=1", "boundary.ymax=slip")


#: Overrides that put the bubble on a floor that is too hot.
ON_HEATED_WALL = (
    "interface.inside=hypot(x - 0.5, y - 0.1) < 0.2",
    "boundary.ymin={type = 'no-slip', contact_angle = 120}",
    "scalar.heat.boundary.ymin=0.02",
    "time.end=0.1",
)


def mass_gained_on_wall(cells: int) -> float:
    return float(
        history(*heated_bubble(0, *ON_HEATED_WALL, f"mesh.cells={[cells] * 2}"))["mass_transferred"][-1]
    )


def heat_error(columns: Columns, latent_heat: float = 1.0) -> float:
    """The largest change of heat and latent heat together, less the correction, over the latent heat used."""
    latent = latent_heat * columns["mass_transferred"]
    total = columns["heat_inner"] + columns["heat_outer"] - columns["heat_correction"] + latent
    return float(abs(total - total[0]).max() / abs(latent).max())


def mass_error(simulation: Simulation, rows: Iterator[dict[str, float]]) -> float:
    """The largest change in the mass of both fluids, with the outer one's outflow, over their first mass.

    The outflow is Firedrake's own integral of each slab's mean velocity. `rows` is a run of `simulation`.
    """
    problem, first, live = simulation.problem, simulation.diagnostics(), simulation.live
    velocity, weight = fd.Function(live.discretisation.velocity_space), live.discretisation.coordinates.weight
    weight = live.diagnostics.symmetry.copies * weight
    mesh = velocity.function_space().mesh()
    outflow = fd.dot(velocity, fd.FacetNormal(mesh)) * weight * fd.ds(problem.markers(Outflow))
    outer, inner, left, worst = problem.outer.density, problem.inner.density, 0.0, 0.0
    for row in rows:
        velocity.dat.data_with_halos[:] = simulation.state["outer_velocity"] @ live.basis.constant
        left += outer * row["step"] * fd.assemble(outflow)
        worst = max(worst, abs((inner - outer) * (row["volume"] - first["volume"]) + left))
    return worst / (outer * fd.assemble(weight * fd.dx(domain=mesh)) + (inner - outer) * first["volume"])


def stefan_root(stefan_number: float) -> float:
    """z, with √π z exp(z²) erf z = St."""
    return brentq(lambda z: sqrt(pi) * z * exp(z**2) * erf(z) - stefan_number, 0, 5, xtol=1e-14)


def stefan(cells: int, *overrides: str, stefan_number: float = 1.0) -> tuple[str, ...]:
    """A film whose thickness is √(0.09 + 4 z² t), until it has doubled. The step shrinks with the cells."""
    z = stefan_root(stefan_number)
    return plane(
        f"mesh={{box = [[0, 0], [{2 / cells}, 1]], cells = [2, {cells}]}}",
        "interface.inside=y < 0.3",
        "scalar.heat.outer={diffusivity = 0.1}",
        "scalar.heat.inner={diffusivity = 1, capacity = 0.1}",
        f"scalar.heat.inner.initial=1 - erf({z} * y / 0.3) / {erf(z)}",
        "scalar.heat.boundary={ymin = 1}",
        f"phase_change={{scalar = 'heat', saturation = 0, latent_heat = {1 / stefan_number}}}",
        f"time={{end = {0.27 / (4 * z**2)}, step = {0.27 / (4 * z**2) / cells}}}",
        *overrides,
    )


def stefan_error(cells: int, *overrides: str, stefan_number: float = 1.0) -> float:
    """The largest relative error of that film's thickness."""
    columns = history(*stefan(cells, *overrides, stefan_number=stefan_number))
    exact = np.sqrt(0.09 + 4 * stefan_root(stefan_number) ** 2 * columns["time"])
    return float(abs(columns["volume"] * cells / 2 / exact - 1).max())


@dataclass(frozen=True)
class Scriven:
    """A bubble whose radius is 2 z √(α t), with the vapour's density over the liquid's."""

    jakob_number: float
    density_ratio: float

    def _integral(self, z: float, start: float) -> float:
        """Of the temperature's slope, from `start` radii outwards."""

        def slope(s: float) -> float:
            return exp(-(z**2) * (s**2 - 1 - 2 * (1 - self.density_ratio) * (1 - 1 / s))) / s**2

        return quad(slope, start, start + 10 / z, epsabs=0, epsrel=1e-12)[0]

    @property
    def root(self) -> float:
        return brentq(lambda z: 2 * z**2 * self._integral(z, 1) - self.jakob_number, 0.05, 500, xtol=1e-13)

    def profile(self, radii: str) -> str:
        """An expression for the temperature over the superheat, at a distance of `radii` from the centre."""
        z = self.root
        places = np.linspace(-0.5, 2.5, 200)
        depths = [log(self._integral(z, 1 + place / z) / self._integral(z, 1)) for place in places]
        polynomial = "0"
        for coefficient in np.polyfit(places, depths, 12):
            polynomial = f"({polynomial}) * max(min({z} * ({radii} - 1), 2.5), -0.5) + {coefficient:.15g}"
        return f"(1 - exp({polynomial}))"

    def radius(self, first: float, diffusivity: float, times: np.ndarray) -> np.ndarray:
        return np.sqrt(first**2 + 4 * self.root**2 * diffusivity * times)


#: Ja = 2 with vapour of a tenth of the density, and water and steam as in examples/superheated_bubble.toml.
MILD, STEAM = Scriven(2.0, 0.1), Scriven(958 * 4216 * 0.989 / (0.59 * 2.257e6), 0.59 / 958)
WATER_DIFFUSIVITY = 0.6 / (958 * 4216)


def scriven(cells: int, *overrides: str, dimension: int = 2) -> tuple[str, ...]:
    """The `MILD` bubble, from the radius 1 to 1.5 with α = 1. Its graded box has these `cells`."""
    end, distance = 1.25 / (4 * MILD.root**2), f"sqrt(x^2 + y^2{' + z^2' * (dimension == 3)})"
    mesh = f"box = {[[0] * dimension, [8] * dimension]}, cells = {[cells] * dimension}, grading = 10"
    mesh += f", focus = {[[0] * dimension, [2] * dimension]}"
    sides = ("boundary.xmin=symmetry", "boundary.zmin=symmetry", "boundary.zmax=outflow")
    return (
        "superheated_bubble",
        f"mesh={{{mesh}, axisymmetric = {str(dimension == 2).lower()}}}",
        *(sides if dimension == 3 else ()),
        "outer={density = 1, viscosity = 2}",
        "inner={density = 0.1, viscosity = 0.2}",
        f"interface={{inside = '{distance} < 1', surface_tension = 500}}",
        f"scalar.temperature.outer={{diffusivity = 1, initial = '{MILD.profile(distance)}'}}",
        "scalar.temperature.inner={diffusivity = 5, capacity = 0.1}",
        "phase_change={scalar = 'temperature', saturation = 0, latent_heat = 5}",
        f"time={{end = {end}, step = {end / cells}}}",
        "output={}",
        *overrides,
    )


def steam_bubble(*overrides: str) -> tuple[str, ...]:
    """The example, with Scriven's own profile."""
    initial = f"boiling_point + superheat * {STEAM.profile('sqrt(x^2 + y^2) / radius')}"
    return "superheated_bubble", f"scalar.temperature.outer.initial={initial}", *overrides


def sphere_radius(volume: np.ndarray) -> np.ndarray:
    return np.cbrt(3 * volume / (4 * pi))


def scriven_error(cells: int, *overrides: str, dimension: int = 2) -> float:
    """The relative error of the `MILD` bubble's last radius."""
    columns = history(*scriven(cells, *overrides, dimension=dimension))
    return float(sphere_radius(columns["volume"][-1]) / MILD.radius(1, 1, columns["time"][-1]) - 1)


def film_nusselt_number(simulation: Simulation) -> float:
    """Of examples/film_boiling.toml: the mean slope of the temperature at the floor, in capillary lengths."""
    temperature = simulation.scalars["temperature"][1]
    radius = fd.SpatialCoordinate(temperature.function_space().mesh())[0]
    slope = fd.assemble(-temperature.dx(1) * radius * fd.ds(3)) / fd.assemble(radius * fd.ds(3))
    return slope * sqrt(0.1 / (9.81 * 195)) / 5


def cap_drying_rate(angle: float) -> float:
    """The mass that examples/evaporating_drop.toml would lose per time in open air, at this contact angle.

    It follows from the capacitance of a lens, which is 2π for a half sphere and 4 for a disc.
    """

    def integrand(s: float) -> float:
        return (1 + np.cosh(2 * angle * s)) / np.sinh(2 * pi * s) * np.tanh((pi - angle) * s)

    return -log(0.95) * pi * (np.tan(angle / 2) + 4 * quad(integrand, 0, 20)[0])


def with_probes(example: str, *overrides: str) -> Columns:
    """The columns of diagnostics.csv, boundaries.csv and probes.csv, from t = 0 on."""
    case = load(example, *overrides)
    simulation, time = case.simulation(), case.tables.time

    def whole(row: dict[str, float]) -> dict[str, float]:
        return row | simulation.boundaries() | simulation.probes(case.tables.output.probes)

    first = whole(simulation.diagnostics())
    return as_columns([first, *map(whole, simulation.run(time.end, time.step, **time.controls()))])


@dataclass(frozen=True)
class DryingSphere:
    """A drop of radius 1 in a gas with ρ = D = 1, which is dry on a sphere around it."""

    saturation: float = 0.5
    density: float = 1000.0
    outer_radius: float = 4.0

    def time_to(self, radius: np.ndarray | float) -> np.ndarray | float:
        """Where the gas is far lighter than the drop."""
        rate = -log(1 - self.saturation) / self.density
        return ((1 - radius**2) / 2 - (1 - radius**3) / (3 * self.outer_radius)) / rate

    def simulation(self, cells: int, method: Method | None = None) -> Simulation:
        """On a square bent into a quarter of a disc, with half the `cells` along the drop's radius."""
        mesh = fd.UnitSquareMesh(cells, cells)
        points = mesh.coordinates.dat.data_with_halos
        reach, length = points.max(axis=1), np.linalg.norm(points, axis=1).clip(1e-30)
        radii = 1.6 * reach + (self.outer_radius - 1.6) * reach**4
        points *= (radii / (reach + reach * (length - reach)).clip(1e-30))[:, None]

        def fraction(x: fd.SpatialCoordinate, t: float) -> object:
            distance = fd.max_value(fd.sqrt(fd.dot(x, x)), 0.5)
            return 1 - (1 - self.saturation) ** ((self.outer_radius / distance - 1) / (self.outer_radius - 1))

        vapour = Scalar(diffusivity=1.0, initial=fraction, values={2: 0.0, 4: 0.0})
        problem = FlowProblem(
            mesh,
            outer=Fluid(1.0, 0.7),
            inner=Fluid(self.density, 40.0),
            level_set=lambda x, t: 1 - fd.dot(x, x),
            boundaries={2: Outflow(), 3: Symmetry(), 4: Outflow()},
            surface_tension=10.0,
            axisymmetric=True,
            scalars={"vapour": vapour},
        )
        change = PhaseChange(scalar="vapour", saturation=self.saturation)
        return Simulation(replace(problem, phase_change=change), method)
