"""Exact values for flows with solids and for wetting, and the cases that have them."""

from math import acos, cos, pi, radians, sin, sqrt

import firedrake as fd
import numpy as np
from scipy.optimize import brentq

from .cases import as_columns, load
from .measures import Columns

#: Overrides for cylinder_in_channel.toml: a cylinder that goes with a uniform stream.
CARRIED = (
    "mesh={box = [[0, 0], [2, 1]], cells = [24, 12]}",
    "outer.viscosity=0.02",
    "solid.cylinder={inside = 'hypot(x - 0.5, y - 0.48) < 0.2', velocity = [1, 0]}",
    "boundary={xmin = {velocity = [1, 0]}, xmax = 'outflow', ymin = 'slip', ymax = 'slip'}",
    *("initial.velocity=[1, 0]", "output={}", "time={end = 0.6, step = 0.03}"),
)
#: Overrides for capillary_overshoot.toml: a weightless liquid in a channel, in units of its half-width.
CHANNEL = (
    "mesh={box = [[0, 0], [1, 16]], cells = [3, 48]}",
    *("outer={density = 1e-3, viscosity = 1e-4}", "inner={density = 0.01, viscosity = 1}", "physics={}"),
    "interface={inside = 'y < 6 - sqrt(4 - x^2)', surface_tension = 1}",
    "boundary.xmax={type = 'slip', slip_length = 0.2, contact_angle = 60}",
    *("boundary.ymax={pressure = 0}", "method={}", "time={end = 300, step = 'auto'}"),
)
#: A wall's keys, and the angle that they give at a capillary number of 0.01.
LAWS = {
    "kistler": ("contact_angle = 60, contact_law = 'kistler'", 72.699),
    "cox-voinov": ("contact_angle = 60, contact_law = {type = 'cox-voinov', ratio = 100}", 66.491),
    "expression": ("contact_angle = '60 + 1500 * line_speed'", 75.0),
    "hysteresis": ("contact_angle = [20, 60], contact_law = 'kistler'", 72.699),
}
#: Those of a circle and of a ball of radius 0.5, by whether the case is axisymmetric.
DROP_VOLUMES = {False: pi / 4, True: pi / 6}


def couette_torque(inner: float, outer: float) -> float:
    """On the inner cylinder, for a viscosity and an angular velocity of one."""
    return -4 * pi * inner**2 * outer**2 / (outer**2 - inner**2)


def couette_error(elements: str, cells: int, wall: str = "no-slip") -> float:
    """That of the velocity in couette.toml, in the L2 norm, with this `wall` on the casing."""
    case = load(
        "couette", f"method.elements={elements}", f"mesh.cells={[cells] * 2}", f"solid.casing.wall={wall}"
    )
    simulation = case.simulation()
    simulation.solve_stationary()
    x, y = fd.SpatialCoordinate(simulation.cut.mesh)
    # Without friction on the casing, the fluid turns as a rigid body.
    rate = 1 if wall == "slip" else 0.16 * (0.81 / (x**2 + y**2) - 1) / 0.65
    error = simulation.velocity[0] - rate * fd.as_vector([-y, x])
    return fd.assemble(fd.dot(error, error) * simulation.cut.negative.dx(degree=6)) ** 0.5


def _cap(radius: float, half_angle: float, is_round: bool) -> float:
    """The area of a circle's segment, or the volume of a ball's."""
    if is_round:
        return pi * radius**3 * (1 - cos(half_angle)) ** 2 * (2 + cos(half_angle)) / 3
    return radius**2 * (half_angle - sin(half_angle) * cos(half_angle))


def drop_on_plane(degrees: float, is_round: bool = False) -> tuple[float, float]:
    """The radius of the cap that has `DROP_VOLUMES`, and the height of its centre."""
    angle = radians(degrees)
    radius = (DROP_VOLUMES[is_round] / _cap(1, angle, is_round)) ** (1 / (2 + is_round))
    return radius, -radius * cos(angle)


def drop_on_unit_circle(degrees: float, is_round: bool = False) -> tuple[float, float]:
    """The same on a cylinder or a sphere of radius one, with the height counted from its centre."""

    def height(radius: float) -> float:
        return sqrt(1 + radius**2 - 2 * radius * cos(radians(degrees)))

    def excess(radius: float) -> float:
        covered = acos((1 + height(radius) ** 2 - radius**2) / (2 * height(radius)))
        volume = _cap(radius, covered + radians(degrees), is_round) - _cap(1, covered, is_round)
        return volume - DROP_VOLUMES[is_round]

    radius = brentq(excess, 0.3, 2.0, xtol=1e-14)
    return radius, height(radius)


def drop_overrides(solid: str, degrees: float, start: float = 90.0, cells: int = 10) -> tuple[str, ...]:
    """For drop_on_cylinder.toml, with a "cylinder", a "sphere" or a "plane" that rises at 20 degrees.

    The drop starts as the cap of the angle `start`. The mesh has this many `cells` in a unit of length.
    """
    is_round, is_plane = solid == "sphere", solid == "plane"
    radius, height = (drop_on_plane if is_plane else drop_on_unit_circle)(start, is_round)
    tilt = radians(20) * is_plane
    reach = 1.8 if is_plane and min(start, degrees) < 50 else 1.3
    box = [[0.0 if is_round else -reach, -0.8 if is_plane else -0.2], [reach, 1.2 if is_plane else 2.2]]
    counts = [round(cells * (high - low)) for low, high in zip(*box, strict=True)]
    overrides = (
        f"constants.angle={degrees}",
        f"mesh={{box = {box}, cells = {counts}, axisymmetric = {str(is_round).lower()}}}",
        f"interface.inside=hypot(x + {height * sin(tilt)}, y - {height * cos(tilt)}) < {radius}",
    )
    return overrides + (f"solid.cylinder.inside=y * cos({tilt}) < x * sin({tilt})",) * is_plane


def drop_radius(solid: str, degrees: float) -> float:
    return (drop_on_plane if solid == "plane" else drop_on_unit_circle)(degrees, solid == "sphere")[0]


def draught(density: float) -> float:
    """Of a floating cylinder of radius one, whose density is this share of the water's."""
    return 1 - cos(brentq(lambda angle: _cap(1, angle, False) - pi * density, 0, pi))


def history(example: str, *overrides: str) -> Columns:
    """The columns of the diagnostics, the solids, the probes and the measurements, after each step."""
    case = load(example, *overrides)
    running, output = case.simulation(), case.tables.output
    return as_columns(
        [
            row
            | running.solids()
            | running.probes(output.probes)
            | running.measurements(integrals=case.integrals)
            for row in case.run(running)
        ]
    )


def plug_angle(wall: str, keys: str, *overrides: str) -> float:
    """In degrees, that of a meniscus which moves at 0.01 between frictionless walls with these `keys`.

    The `wall` is the "mesh"'s, a "solid" or a "moving solid". The flow is uniform, so the meniscus is an arc.
    """
    condition, speed = f"{{type = 'slip', {keys}}}", 0.01 * (wall != "moving solid")
    solid = f"{{plate = {{inside = 'x < 0', wall = {condition}, velocity = [0, {speed - 0.01}]}}}}"
    columns = history(
        "plunging_plate",
        f"mesh={{box = [[{-0.13 * (wall != 'mesh')}, -0.75], [1, 0.75]], cells = [5, 7]}}",
        *("physics={}", "interface.inside=y < 0", "time={end = 45, step = 1.5}", "method.elements=p1-iso-p2"),
        f"solid={'{}' if wall == 'mesh' else solid}",
        f"boundary={{xmin = {condition}, xmax = 'symmetry', ymax = 'outflow'}}",
        f"boundary.ymin={{velocity = [0, {speed}]}}",
        *overrides,
    )
    return float(np.degrees(np.arccos(-columns["pressure_jump"][-1])))


def washburn_slope(columns: Columns) -> float:
    """For `CHANNEL`, the slope of 1/speed against the column's length, over that of Lucas and Washburn."""
    late = columns["time"] > columns["time"][-1] / 4
    # The diagnostics are those of the whole channel, whose half-width is one.
    slope = np.polyfit(columns["volume"][late] / 2, 1 / columns["velocity_y"][late], 1)[0]
    return float(slope * cos(radians(60)) * (1 + 3 * 0.2) / 3)
