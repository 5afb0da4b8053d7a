"""What `firedrake-cutfem check` says about a case."""

from collections.abc import Iterator
from math import isfinite, pi, sqrt

from ..case.case import Case
from ..flow.adaptation import costs
from ..flow.simulation import Simulation
from ..flow.size import GIB, Size, available_memory
from ..flow.subdomains import INNER, OUTER
from ..support.text import place_text

#: A moving interface's mesh over that of one at rest.
GROWTH_IN_MOTION = 1.6


def size_lines(case: Case, size: Size) -> Iterator[tuple[str, str]]:
    tables, domain = case.tables, case.domain
    yield (
        "mesh",
        f"{domain.cell_count:,} cells in {domain.dimension}D"
        + ", axisymmetric" * tables.mesh.axisymmetric
        + " with swirl" * tables.mesh.swirl,
    )
    yield (
        "method",
        f"{case.method.elements}, time degree {tables.time.degree}, solver {tables.solver.options}",
    )
    yield "unknowns", f"about {size.unknowns:,} in a slab" + " of the base mesh" * (tables.adapt.levels > 0)
    yield (
        "memory",
        f"about {size.memory / GIB:,.1f} GiB, of {available_memory(case.comm) / GIB:.1f} GiB here",
    )


def adapted_size(simulation: Simulation) -> Size:
    """Once the interface moves, and the fine zone reaches ahead of it."""
    cells = GROWTH_IN_MOTION * simulation.diagnostics()["cells"]
    return costs.adapted_size(simulation.live.discretisation, cells, simulation.options)


def adaptation_lines(simulation: Simulation, size: Size) -> Iterator[tuple[str, str]]:
    row, discretisation, options = (
        simulation.diagnostics(),
        simulation.live.discretisation,
        simulation.options,
    )
    limit = simulation.adapt.max_unknowns or (
        costs.adapted_size(discretisation, costs.most_cells(discretisation, None, options), options).unknowns
    )
    yield "first adapted mesh", f"{row['cells']:,} cells and {row['unknowns']:,} unknowns"
    yield (
        "later meshes",
        f"about {min(size.unknowns, limit):,} unknowns and {size.memory / GIB:,.1f} GiB "
        f"if the interface moves and keeps its area; at most {limit:,} unknowns",
    )


def equivalent_diameter(simulation: Simulation, volume: float) -> float:
    """Of the circle, or in 3D and about an axis the sphere, with this volume."""
    problem = simulation.problem
    is_flat = problem.mesh.geometric_dimension == 2 and not problem.axisymmetric
    return 2 * sqrt(volume / pi) if is_flat else (6 * volume / pi) ** (1 / 3)


def physics_lines(case: Case, simulation: Simulation) -> Iterator[tuple[str, str]]:
    problem, viscosities = simulation.problem, simulation.live.materials.viscosities
    # The dimensionless numbers are those of the outer fluid, or else of the only one.
    density, viscosity = problem.density(problem.solvent), viscosities[problem.solvent].typical
    if problem.void:
        yield "free surface", f"the {problem.void} side is a void"
    else:
        yield "density ratio", f"{density / problem.density(INNER):.4g} (outer over inner)"
        yield "viscosity ratio", f"{viscosity / viscosities[INNER].typical:.4g}"
    for solid in simulation.live.interface.geometry.solids:
        meshed = solid.solid
        motion = "free" if len(meshed.free) else "moved as given" if solid.moves else "fixed"
        mass = (
            f", mass {2 ** len(meshed.mirrors) * meshed.given.density * meshed.inertia.volume:.4g}"
            if len(meshed.free)
            else ""
        )
        yield (
            f"solid {solid.name}",
            f"{motion}, centre {place_text(meshed.origin[: case.domain.dimension])}{mass}",
        )
    row, scales = simulation.diagnostics(), simulation.live.scales
    if row["area"] == 0:
        yield "interface", "none: one fluid fills the domain"
        return
    diameter = equivalent_diameter(simulation, row["volume"])
    yield (
        "equivalent diameter",
        f"{diameter:.4g}, or {diameter / scales.node_spacing():.1f} velocity node spacings",
    )
    sigma, gravity = scales.forces()
    weight = abs(problem.density(OUTER) - problem.density(INNER)) * gravity
    if gravity:
        yield (
            "Galilei number",
            f"{density * sqrt(gravity * diameter**3) / viscosity:.4g} (Reynolds number at √(gd))",
        )
    if gravity and sigma:
        yield "Eötvös number", f"{weight * diameter**2 / sigma:.4g}"
        yield "Morton number", f"{weight * viscosity**4 / (density**2 * sigma**3):.4g}"
    if sigma:
        yield "Ohnesorge number", f"{viscosity / sqrt(density * sigma * diameter):.4g}"
    limits, step = simulation.live.step_limits(), case.tables.time.step
    for name, limit in (
        ("explicit capillary step limit", limits.capillary),
        ("gravity step limit", limits.gravity),
        ("advective step limit", limits.crossing),
    ):
        if isfinite(limit):
            yield (
                name,
                f"{limit:.4g}"
                + (f"; the step is {step / limit:.3g} times this" if isinstance(step, float) else ""),
            )
