"""What `check` says about phase change."""

import warnings
from collections.abc import Iterator
from math import inf

from ufl.core.expr import Expr

from ..cut.assembly.forms import CompiledForm
from ..flow.forms import saturation
from ..flow.simulation import Simulation
from ..flow.subdomains import INNER, INTERFACE, OUTER, Subdomain
from .transport_report import THINNEST_LAYER, Estimates


def _interface_mean(simulation: Simulation, value: Expr) -> float:
    measure = simulation.live.discretisation.measure(INTERFACE, simulation.live.cut)
    return CompiledForm(value * measure).assemble() / (CompiledForm(1 * measure).assemble() or inf)


def _excess(simulation: Simulation, estimates: Estimates, name: str, side: Subdomain, held: float) -> float:
    """The initial or boundary value in one fluid that is furthest from the value `held`, less that."""
    cut, space = simulation.live.cut, simulation.live.discretisation.scalar_space
    nodes = side.side(cut).active_nodes(space) & (cut.negative_at(space) == (side is OUTER))
    low, high = estimates.range_of(name, side, nodes, only_wetted=True)
    return max(low - held, high - held, key=abs) if low <= high else 0.0


def _layer(simulation: Simulation, name: str, side: Subdomain, excess: float) -> float:
    """The depth in which the scalar's present slope at the interface would make up `excess`."""
    live, medium = simulation.live, simulation.problem.medium(name, side)
    gain = _interface_mean(
        simulation, saturation.estimated_gain(live.discretisation, live.interface.geometry, side)
    )
    return abs(medium.capacity * medium.diffusivity * excess / gain) if gain else inf


def _driven_lines(simulation: Simulation, name: str, latent_heat: float | None) -> Iterator[tuple[str, str]]:
    problem, live, estimates = simulation.problem, simulation.live, Estimates(simulation)
    held = _interface_mean(simulation, saturation.saturation(live.discretisation, live.interface.geometry))
    excesses = {side: _excess(simulation, estimates, name, side, held) for side in problem.held_sides(name)}
    least = 1e-6 * max(map(abs, excesses.values()))
    excesses = {side: excess * (abs(excess) > least) for side, excess in excesses.items()}
    if latent_heat is None:
        yield "Spalding number", f"{-excesses[OUTER] / (1 - held):.4g} ((Y_sat - Y)/(1 - Y_sat))"
    else:
        heats = {
            side: problem.medium(name, side).capacity * abs(excess / latent_heat)
            for side, excess in excesses.items()
        }
        liquid = OUTER if latent_heat > 0 else INNER
        yield (
            "Jakob number",
            f"{heats[liquid] / problem.density(liquid.opposite):.4g} (liquid's ρcΔT/vapour's ρL)",
        )
        yield (
            "Stefan number",
            ", ".join(f"{heat / problem.density(side):.4g} {side}" for side, heat in heats.items())
            + " (c ΔT/L)",
        )
    kind = "thermal" if latent_heat else "diffusion"
    for side in filter(excesses.get, excesses):
        if (thickness := _layer(simulation, name, side, excesses[side])) > live.discretisation.extent:
            continue
        yield (
            f"{kind} layer, {side}",
            f"{thickness:.3g}, or {thickness / estimates.spacing:.1f} node spacings",
        )
        if thickness < THINNEST_LAYER * estimates.spacing:
            warnings.warn(
                f"the {kind} layer in the {side} fluid starts thinner than {THINNEST_LAYER:g} times "
                f"{estimates.spacing:.3g}, the spacing of the nodes, so the mass flux will be wrong until it "
                f"has grown; refine at the interface, or start {name} with a profile that meets saturation",
                RuntimeWarning,
                stacklevel=2,
            )


def phase_change_lines(simulation: Simulation) -> Iterator[tuple[str, str]]:
    """Warns of a layer that the mesh cannot hold. Collective."""
    change = simulation.problem.phase_change
    if not (change and simulation.live.interface.exists()):
        return
    flux = _interface_mean(simulation, simulation.live.interface.geometry.mass_flux)
    yield "mass flux", f"about {flux:.3g} from the outer into the inner fluid at the start"
    if change.scalar:
        yield from _driven_lines(simulation, change.scalar, change.latent_heat)
