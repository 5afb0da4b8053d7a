"""Cut finite elements for Firedrake, and a two-phase flow solver built on them.

The names listed here are the public ones. They load on first use, so that the command can check its input
before Firedrake starts.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "support.errors": ["InputError", "SimulationError"],
    "cut.geometry.cuts": ["Cut"],
    "cut.geometry.sweeps": ["Sweep"],
    "cut.assembly.unknowns": ["ActiveUnknowns"],
    "cut.assembly.taped": ["ActiveForm"],
    "cut.output.files": ["CutFile"],
    "levelset.tools": ["LevelSetTransport", "level_set_from_stl", "redistance"],
    "levelset.curvature": ["MeanCurvature"],
    "flow.problem.physics": ["FlowProblem", "Fluid", "Void"],
    "flow.problem.conditions": ["NoSlip", "Outflow", "Pressure", "Slip", "Symmetry", "Velocity"],
    "flow.problem.transported": ["Scalar", "Surfactant"],
    "flow.problem.phase_change": ["PhaseChange"],
    "flow.problem.solids": ["Solid"],
    "flow.problem.adapt": ["Adapt"],
    "flow.problem.method": ["Method"],
    "flow.simulation": ["Simulation"],
    "case.case": ["Case"],
    "results.results": ["Results"],
    "results.reader": ["read_results"],
    "results.plots": ["plot"],
    "solvers.schur": ["CahouetChabardPC"],
    "solvers.velocity": ["VelocityPC"],
    "solvers.slab_pc": ["SlabPC"],
}
_MODULE_OF = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
