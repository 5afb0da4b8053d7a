"""Fixed solids, and those whose motion is given."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

from firedrake_cutfem import (
    Case,
    FlowProblem,
    Fluid,
    InputError,
    Method,
    NoSlip,
    Outflow,
    Simulation,
    Slip,
    Solid,
    Void,
)
from firedrake_cutfem.flow.solids.rigid import Placement
from verification.cases import EXAMPLES, load
from verification.solids import CARRIED, couette_error, couette_torque, history

PAIRS = ["p1-iso-p2", "taylor-hood"]
TORQUE = couette_torque(0.4, 0.9)


def torque_error(*overrides):
    return history("couette", *overrides)["rotor_torque"][-1] / TORQUE - 1


@pytest.mark.parametrize(("elements", "order"), [("p1-iso-p2", 1.8), ("taylor-hood", 2.8)])
def test_couette_flow_converges_at_the_order_of_the_elements(elements, order):
    assert couette_error(elements, 16) / couette_error(elements, 32) > 2**order


@pytest.mark.parametrize(("elements", "tolerance"), [("p1-iso-p2", 5e-3), ("taylor-hood", 1e-6)])
def test_fluid_slides_along_a_curved_slip_wall(elements, tolerance):
    assert couette_error(elements, 24, "slip") < tolerance


@pytest.mark.parametrize("elements", PAIRS)
def test_torque_does_not_depend_on_where_the_mesh_lies(elements):
    shifts = np.random.default_rng(0).uniform(-0.08, 0.08, (2, 2))
    errors = [
        torque_error(f"method.elements={elements}", f"constants.x0={x}", f"constants.y0={y}")
        for x, y in shifts
    ]
    assert np.ptp(errors) < 1e-3 and np.abs(errors).max() < 2e-3


@pytest.mark.parametrize("elements", PAIRS)
def test_fieldsplit_needs_no_more_iterations_on_a_finer_mesh(elements):
    coarse, fine = (
        history(
            "couette", f"method.elements={elements}", "solver.options=fieldsplit", f"mesh.cells={[n] * 2}"
        )
        for n in (16, 64)
    )
    assert fine["linear_iterations"][0] <= coarse["linear_iterations"][0] + 3 <= 28


def test_drag_of_schaefer_and_turek():
    columns = history("cylinder_in_channel", "mesh.cells=[60, 36]", "time.steady_tolerance=1e-4")
    assert 500 * columns["cylinder_force_x"][-1] == pytest.approx(5.579535, rel=5e-3)
    assert columns["front_pressure"][-1] - columns["rear_pressure"][-1] == pytest.approx(0.11752, rel=0.04)


@pytest.mark.parametrize("elements", PAIRS)
def test_cylinder_that_a_stream_carries_feels_no_force(elements):
    columns = history("cylinder_in_channel", *CARRIED, f"method.elements={elements}", "time.end=0.15")
    assert columns["cylinder_position_x"][-1] == pytest.approx(0.65, abs=1e-4)
    assert np.hypot(columns["cylinder_force_x"], columns["cylinder_force_y"]).max() < 1e-6


def test_force_is_smooth_while_a_towed_cylinder_uncovers_cells():
    at_rest = "initial.velocity=[0, 0]", "boundary.xmin.velocity=[0, 0]"
    columns = history("cylinder_in_channel", *CARRIED, *at_rest, "time={end = 0.3, step = 0.01}")
    forces = columns["cylinder_force_x"][18:]
    assert forces.mean() < -1 and abs(np.diff(forces)).max() < 0.03


def test_solid_crosses_a_periodic_side():
    periodic = "mesh.periodic=['x']", "boundary={ymin = 'slip', ymax = 'slip'}", "time.end=0.45"
    columns = history(
        "cylinder_in_channel", *CARRIED, *periodic, "solid.cylinder.inside=hypot(x - 1.7, y - 0.5) < 0.2"
    )
    assert columns["cylinder_position_x"][-1] == pytest.approx(2.15, abs=1e-4)
    assert abs(columns["cylinder_force_x"]).max() < 1e-6
    assert np.ptp(columns["kinetic_energy"]) < 1e-4


def test_rotation_in_space_is_integrated_to_fourth_order():
    """A body that spins about its own x-axis, while that turns about z."""
    from scipy.spatial.transform import Rotation

    def error(steps):
        placement, times = Placement(np.zeros(3), np.zeros(3), np.zeros(6)), np.linspace(0, 1, steps + 1)
        for start, stop in zip(times, times[1:], strict=False):
            placement = placement.advanced(
                lambda t: np.array([0, 0, 0, 2 * np.cos(t), 2 * np.sin(t), 1]), start, stop
            )
        return abs(placement.orientation - Rotation.from_euler("xz", [2, 1]).as_matrix()).max()

    assert error(4) / error(8) > 14


def tank(solids, cells=10, **changes):
    problem = FlowProblem(
        fd.UnitSquareMesh(cells, cells),
        outer=Fluid(1, 0.01),
        inner=Fluid(10, 0.1),
        level_set=lambda x, t: 0.52 - x[1],
        boundaries=dict.fromkeys(range(1, 5), Slip()),
        gravity=(0, -1),
        solids=solids,
    )
    return replace(problem, **changes)


@pytest.mark.parametrize("elements", PAIRS)
@pytest.mark.parametrize("outer", [Fluid(1, 0.01), Void()])
def test_overlapping_solids_keep_their_corners_and_feel_their_buoyancy(elements, outer):
    """Two half-planes make a wedge-shaped tank, which is full to above their corner."""
    solids = {
        "left": Solid(lambda x, t: 0.13 - (x[0] - 0.47) - x[1]),
        "right": Solid(lambda x, t: 0.13 + (x[0] - 0.47) - x[1], wall=Slip()),
    }
    simulation = Simulation(tank(solids, outer=outer), Method(elements=elements))
    simulation.step(0.1)
    row, forces = simulation.diagnostics(), simulation.solids()
    assert row["volume"] == pytest.approx(0.39**2, rel=1e-8) and row["max_speed"] < 1e-7
    assert (row["min_x"], row["max_x"]) == pytest.approx((0.08, 0.86), abs=1e-6)
    if isinstance(outer, Void):
        assert forces["left_force_y"] == pytest.approx(-10 * 0.39**2 / 2, rel=1e-6)
        assert forces["right_force_x"] == pytest.approx(10 * 0.39**2 / 2, rel=1e-6)


@pytest.mark.parametrize("options", ["direct", "fieldsplit"])
def test_wall_keeps_two_levels_apart_in_two_closed_compartments(options):
    wall = {"dam": Solid(lambda x, t: 0.17**2 - (x[0] - 0.5) ** 2)}
    levels = tank(wall, 14, level_set=lambda x, t: fd.conditional(x[0] < 0.5, 0.72, 0.33) - x[1])
    simulation = Simulation(levels, solver_parameters=options)
    before = [body["volume"] for body in simulation.bodies()]
    *_, row = simulation.run(0.3, 0.1)
    assert row["bodies"] == 2 and row["max_speed"] < 1e-5
    assert [body["volume"] for body in simulation.bodies()] == pytest.approx(before, rel=1e-9)
    assert before[0] / before[1] == pytest.approx(0.72 / 0.33, rel=1e-6)


@pytest.mark.parametrize("elements", PAIRS)
def test_piston_lifts_the_water_and_does_its_work(elements):
    piston = {"piston": Solid(lambda x, t: 0.13 - x[1], velocity=lambda x, t: [0, 0.5 * t])}
    simulation = Simulation(tank(piston, outer=Void()), Method(elements=elements, conserve_volume=False))
    *_, row = simulation.run(1.0, 0.1)
    assert row["max_y"] == pytest.approx(0.77, abs=1e-4) and row["volume"] == pytest.approx(0.39, abs=1e-4)
    assert simulation.solids()["piston_force_y"] == pytest.approx(-10 * 0.39 * 1.5, rel=2e-3)
    assert abs(row["energy_residual"]) < 2e-3 * row["supplied"]


def test_solid_brings_no_hidden_fluid_along_as_it_sinks():
    ball = {"ball": Solid(lambda x, t: 0.16**2 - (x[0] - 0.5) ** 2 - (x[1] - 0.45) ** 2, velocity=(0, -0.1))}

    def with_air_in_the_ball(x, t):
        return fd.min_value(0.8 - x[1], fd.sqrt((x[0] - 0.5) ** 2 + (x[1] - 0.45) ** 2) - 0.09)

    simulation = Simulation(tank(ball, 14, level_set=with_air_in_the_ball))
    # The surface dips a little behind the ball. The pocket would add up to 0.57.
    assert [row["area"] for row in simulation.run(1.6, 0.2)] == pytest.approx([1.0] * 8, abs=1e-2)


@pytest.mark.parametrize("elements", PAIRS)
def test_heat_passes_between_two_solids(elements):
    heat = "scalar.heat={outer = {diffusivity = 1}, boundary = {rotor = {flux = 2}, casing = 0}}"
    mean = "output.integrals.rotor_heat={over = 'rotor', of = 'heat'}"
    columns = history(
        "couette", heat, mean, f"method.elements={elements}", "time={end = 4, step = 0.5, degree = 0}"
    )
    assert columns["rotor_heat"][-1] / (0.8 * np.pi) == pytest.approx(0.8 * np.log(0.9 / 0.4), rel=5e-3)


def test_sphere_that_turns_about_the_axis_has_the_torque_of_stokes_flow():
    mesh = "mesh={box = [[0, -1], [1, 1]], cells = [12, 24], axisymmetric = true, swirl = true}"
    columns = history("couette", mesh, "boundary={xmax = 'slip', ymin = 'slip', ymax = 'slip'}")
    assert columns["rotor_torque"][0] == pytest.approx(-8 * np.pi / (0.4**-3 - 0.9**-3), rel=2e-3)


def test_sphere_in_a_sphere_has_the_drag_and_the_torque_of_stokes_flow():
    """In half of the box, so that the mirror's forces count too."""
    slipping = ", ".join(f"{face} = 'slip'" for face in ("xmin", "xmax", "ymax", "zmin", "zmax"))
    walls = f"boundary={{ymin = 'symmetry', {slipping}}}"
    columns = history(
        "couette",
        "mesh={box = [[-1, 0, -1], [1, 1, 1]], cells = [14, 7, 14]}",
        "solid.rotor={inside = 'x^2 + y^2 + z^2 < 0.16', velocity = [1, 0, 0], rotation = [0, 1, 0]}",
        "solid.casing={inside = 'x^2 + y^2 + z^2 > 0.81'}",
        walls,
        "method.elements=p1-iso-p2",
    )
    k = 0.4 / 0.9
    drag = 6 * np.pi * 0.4 * (1 - k**5) / (1 - 2.25 * k + 2.5 * k**3 - 2.25 * k**5 + k**6)
    assert columns["rotor_force_x"][0] == pytest.approx(-drag, rel=0.04)
    assert columns["rotor_torque_y"][0] == pytest.approx(-8 * np.pi / (0.4**-3 - 0.9**-3), rel=0.03)
    assert columns["rotor_force_y"][0] == columns["rotor_torque_x"][0] == 0


@pytest.mark.filterwarnings("ignore:the solid 'bracket'")
@pytest.mark.parametrize("velocity", [0, 1])
def test_part_from_an_stl_file_has_its_buoyancy_also_while_a_stream_carries_it(velocity):
    """bracket.stl is an L of two arms, 0.6 by 0.26, and 0.5 wide."""
    columns = history(
        "flow_past_bracket",
        "mesh={box = [[0.4, 0.2, 0], [1.5, 1, 1.2]], cells = [7, 5, 8]}",
        "physics.gravity=[0, 0, -1]",
        "method.elements=p1-iso-p2",
        "time={end = 0.04, step = 0.04, degree = 0}",
        f"solid.bracket.velocity=[{velocity}, 0, 0]",
        f"initial.velocity=[{velocity}, 0, 0]",
        f"boundary.xmin.velocity=[{velocity}, 0, 0]",
    )
    assert columns["bracket_force_z"][0] == pytest.approx(0.5 * (0.6**2 - 0.34**2), rel=0.06)
    assert abs(columns["bracket_force_x"][0]) < 1e-4


@pytest.mark.parametrize(("wall", "viscosity"), [("no-slip", 1), ("slip", 0.02)])
def test_regression_stream_starts_around_corners_with_taylor_hood(wall, viscosity):
    """The impulse that starts it meets the penalties alone, so these must be positive."""
    given = (
        f"solid.bracket.wall={wall}",
        f"outer.viscosity={viscosity}",
        "time={end = 0.1, step = 0.1, degree = 0}",
    )
    columns = history("flow_past_bracket", "method.elements=taylor-hood", *given)
    assert 1.2 < columns["max_speed"][0] < 2.5 and columns["bracket_force_x"][0] > 0


def test_regression_speck_of_fluid_between_solids_leaves_the_equations_regular():
    """Three parts of a disc leave a tiny triangle in the middle of a cell."""

    def part(angle):
        def level_set(x, t):
            offset = x - fd.as_vector([0.513, 0.317])
            beyond = np.cos(angle) * offset[0] + np.sin(angle) * offset[1] - 1e-7
            return fd.min_value(beyond, 0.25 - fd.sqrt(fd.dot(offset, offset) + 1e-30))

        return Solid(level_set)

    solids = {f"part_{k}": part(angle) for k, angle in enumerate((0.3, 2.3, 4.4))}
    sides = dict.fromkeys(range(1, 4), Slip()) | {4: Outflow()}
    simulation = Simulation(tank(solids, 5, level_set=-1, boundaries=sides), Method(time_degree=0))
    simulation.step(0.1)
    matrix = simulation.make_stepper().iteration.slab.jacobian().convert("dense").getDenseArray()
    assert np.linalg.cond(matrix) < 1e9


def test_adapted_mesh_follows_a_solid():
    still = "initial.velocity=[0, 0]", "boundary.xmin.velocity=[0, 0]", "method.elements=p1-iso-p2"
    fine = history("cylinder_in_channel", *CARRIED, *still, "mesh.cells=[32, 16]", "time.end=0.45")
    adapted = history(
        "cylinder_in_channel", *CARRIED, *still, "mesh.cells=[8, 4]", "adapt.levels=2", "time.end=0.45"
    )
    assert adapted["mesh_changes"][-1] > 0 and adapted["unknowns"].max() < fine["unknowns"].min()
    assert adapted["cylinder_force_x"][-4:].mean() == pytest.approx(
        fine["cylinder_force_x"][-4:].mean(), rel=0.03
    )


@pytest.mark.parallel(2)
@pytest.mark.parametrize(
    ("example", "overrides"),
    [
        ("drop_on_cylinder", ["solid.cylinder.wall={contact_angle = [50, 70], contact_law = 'kistler'}"]),
        ("floating_cylinder", ["mesh.cells=[16, 12]", "solid.floor.inside=y < -1.3 - x^2"]),
    ],
)
def test_two_ranks_give_what_one_does(example, overrides):
    rows = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        case = Case(EXAMPLES / f"{example}.toml", ["mesh.cells=[12, 12]", *overrides], comm)
        options = {"snes_atol": 1e-10, "levelset_ksp_rtol": 1e-12}
        *_, row = (simulation := case.simulation(options)).run(0.15, 0.05)
        rows.append(simulation.solids() | {name: row[name] for name in ("volume", "area", "kinetic_energy")})
    assert rows[0] == pytest.approx(rows[1], rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(
    ("message", "shape"),
    [
        (r"only 0\.\d+ cells thick", "abs(x - 0.5) < 0.04 and y < 0.5"),
        (r"gap of only 0\.\d+ cells near \(0\.\d+, 0\.0[34]", "y > 0.04 and abs(x - 0.5) < 0.2 and y < 0.5"),
    ],
)
def test_what_the_mesh_cannot_hold_gives_a_warning(message, shape):
    with pytest.warns(RuntimeWarning, match=message):
        load("cylinder_in_channel", *CARRIED, f"solid.cylinder={{inside = '{shape}'}}").simulation()


def test_scripts_misuse_is_named():
    def disc(x, t):
        return 0.04 - (x[0] - 0.5) ** 2 - (x[1] - 0.5) ** 2

    problem = tank({})
    nodal = fd.Function(fd.FunctionSpace(problem.mesh, "CG", 2)).interpolate(
        disc(fd.SpatialCoordinate(problem.mesh), 0)
    )
    for message, make in (
        ("a Function cannot", lambda: Solid(nodal, velocity=(1, 0))),
        ("must have 2 components", lambda: Solid(disc, velocity=1.0)),
        ("needs 2 coordinates", lambda: Solid(disc, centre=(1, 2, 3))),
        ("one NoSlip or Slip", lambda: Solid(disc, wall="slip")),
        ("contact_law must be", lambda: Solid(disc, wall=NoSlip(contact_law="cox-voinov"))),
        ("a Solid for each name", lambda: disc),
    ):
        with pytest.raises(InputError, match=message):
            Simulation(replace(problem, solids={"disc": make()}))
    assert Simulation(replace(problem, solids={"disc": Solid(nodal)})).solids()[
        "disc_position_y"
    ] == pytest.approx(0.5)
