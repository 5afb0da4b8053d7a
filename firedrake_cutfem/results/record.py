"""What results say about the run that made them."""

import platform
from importlib import metadata
from numbers import Real
from typing import Any

from firedrake.petsc import PETSc

from .. import __version__
from ..backend import owned_count
from ..case.case import Case
from ..case.expressions import mean_the_same
from ..cut.mesh.meshes import bounding_box
from ..flow.diagnostics.boundaries import boundary_names
from ..flow.simulation import Simulation
from ..flow.subdomains import SIDES
from ..solvers.option_files import options_in

TRANSPORTED, SOLIDS = "what the flow carries", "the list of solids"
PHASE_CHANGE = "what drives phase change"
#: What an older checkpoint means by lacking one of these keys.
_BEFORE_THEY_EXISTED = {
    TRANSPORTED: [],
    SOLIDS: [],
    PHASE_CHANGE: "none",
    "mesh.swirl": False,
    "outer.void": False,
    "inner.void": False,
    "physics.damping": 0.0,
}
#: Two cases must have the same keys that start so.
_OPTIONAL = ("boundary.", "initial.", "scalar.", "solid.", "surfactant.")


def run_record(simulation: Simulation, case: Case | None) -> dict[str, Any]:
    """For run.json. Collective."""
    problem, live = simulation.problem, simulation.live
    names = boundary_names(live.discretisation, live.boundaries)
    return {
        "versions": {
            "firedrake_cutfem": __version__,
            "firedrake": metadata.version("firedrake"),
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "python": platform.python_version(),
        },
        "ranks": problem.mesh.comm.size,
        **({"case": case.tables.model_dump(by_alias=True)} if case else {}),
        "petsc_options": simulation.options.values | options_in(PETSc.Options()),
        "box": bounding_box(problem.mesh).tolist(),
        "axisymmetric": bool(problem.axisymmetric),
        "swirl": bool(problem.swirl),
        "is_adapted": simulation.adapt.levels > 0,
        "solids": list(problem.solids),
        "mirrors": live.diagnostics.symmetry.planes,
        "mirror_boundaries": [names[marker] for marker in live.boundaries.symmetry_planes],
        "partitions": {name: float(scalar.partition) for name, scalar in problem.scalars.items()},
    }


def identity(simulation: Simulation, case: Case | None) -> dict[str, Any]:
    """What a checkpoint must agree with. A script's problem gives its plain numbers, under a case's keys."""
    problem, method = simulation.problem, simulation.method
    known: dict[str, Any] = {
        "mesh.axisymmetric": bool(problem.axisymmetric),
        "physics.inertia": bool(problem.inertia),
        "boundaries": [
            f"{key}: {', '.join(type(patch).__name__ for patch in problem.patches(key))}"
            for key in sorted(problem.boundaries)
        ],
        "time_degree": method.time_degree,
        "adapt.levels": simulation.adapt.levels,
    }
    if simulation.adapt.levels:  # The checkpoint brings its own mesh, so its size shows no other base mesh.
        known["the base mesh's number of cells"] = problem.mesh.comm.allreduce(int(owned_count(problem.mesh)))
    known |= {"mesh.swirl": bool(problem.swirl)} | {f"{side}.void": side is problem.void for side in SIDES}
    if problem.void and isinstance(problem.void_pressure, Real):
        known[f"{problem.void}.pressure"] = float(problem.void_pressure)
    for side, fluid in problem.fluids.items():
        known |= {f"{side}.density": float(problem.density(side))}
        if isinstance(fluid.viscosity, Real):
            known[f"{side}.viscosity"] = float(fluid.viscosity)
    known[SOLIDS] = sorted(problem.solids)
    for name, solid in problem.solids.items():
        known[f"solid.{name}.density"] = solid.density and float(solid.density)
    known[TRANSPORTED] = sorted(problem.scalars) + ["surfactant"] * bool(problem.surfactant)
    for name, scalar in problem.scalars.items():
        known[f"scalar.{name}.partition"] = float(scalar.partition)
        for side in problem.fluids:
            medium = scalar.media[side]
            known[f"scalar.{name}.{side}.diffusivity"] = float(medium.diffusivity)
            known[f"scalar.{name}.{side}.capacity"] = float(medium.capacity)
    known[PHASE_CHANGE] = "none"
    if change := problem.phase_change:
        known[PHASE_CHANGE] = f"the scalar {change.scalar}" if change.scalar else "a given flux"
        known["phase_change.latent_heat"] = change.latent_heat and float(change.latent_heat)
        for key in ("mass_flux", "saturation"):
            if isinstance(value := getattr(change, key), Real):
                known[f"phase_change.{key}"] = float(value)
    if problem.surfactant:
        known["surfactant.diffusivity"] = float(problem.surfactant.diffusivity)
    if isinstance(problem.surface_tension, Real):
        known["interface.surface_tension"] = float(problem.surface_tension)
    if isinstance(problem.damping, Real):
        known["physics.damping"] = float(problem.damping)
    if isinstance(problem.gravity, list | tuple) and all(
        isinstance(component, Real) for component in problem.gravity
    ):
        known["physics.gravity"] = list(map(float, problem.gravity))
    known |= {f"method.{key}": value for key, value in method.model_dump(exclude={"time_degree"}).items()}
    return (case.identity() if case else {}) | known


def differences(saved: dict[str, Any], present: dict[str, Any]) -> list[str]:
    """Between two identities. A key that one lacks is unknown to a script, or newer than a checkpoint."""
    saved = _BEFORE_THEY_EXISTED | saved
    have_cases = all("mesh.file" in identity for identity in (saved, present))
    return [
        f"{key} is {saved.get(key)!r} in the checkpoint and {present.get(key)!r} in the case"
        for key in saved | present
        if (key in saved and key in present) or (have_cases and key.startswith(_OPTIONAL))
        if not mean_the_same(saved.get(key), present.get(key))
    ]
