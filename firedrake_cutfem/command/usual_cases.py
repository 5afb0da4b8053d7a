"""Small cases that between them need the kernels of most others."""

from collections.abc import Iterator
from itertools import product
from typing import Any

GEOMETRIES = ("2D", "axisymmetric", "3D")
ELEMENTS = ("p1-iso-p2", "taylor-hood")
FLOWS = {True: "Navier–Stokes", False: "Stokes"}


def _case(geometry: str, elements: str, has_inertia: bool) -> dict[str, Any]:
    """A drop in a box that has each kind of boundary, with a scalar and a surfactant."""
    dimension, is_axisymmetric = 2 + (geometry == "3D"), geometry == "axisymmetric"
    upwards = [0, 1, 0][:dimension]
    sides: dict[str, Any] = {
        "xmax": {"type": "no-slip", "contact_angle": [80, 100]},
        "ymin": {"velocity": upwards},
        "ymax": [{"where": "x < 0.5", "pressure": 0}, {"type": "outflow"}],
    }
    sides |= {} if is_axisymmetric else {"xmin": "slip"}
    sides |= dict.fromkeys(("zmin", "zmax")[: 2 * (dimension - 2)], "slip")
    medium = {"diffusivity": 1}
    return {
        "mesh": {
            "box": [[0] * dimension, [1] * dimension],
            "cells": [4] * dimension,
            "axisymmetric": is_axisymmetric,
        },
        "outer": {"density": 2, "viscosity": 2},
        "inner": {"density": 1, "viscosity": 1},
        "interface": {
            "inside": "x^2 + (y - 0.5)^2" + " + z^2" * (dimension - 2) + " < 0.4^2",
            "surface_tension": 1,
        },
        "physics": {"inertia": has_inertia, "gravity": upwards},
        "boundary": sides,
        "scalar": {"heat": {"outer": medium, "inner": medium, "boundary": {"xmax": 1}}},
        "surfactant": {"initial": 1, "diffusivity": 1},
        "time": {"end": 0.01, "step": "auto"},
        "method": {"elements": elements},
    }


def usual_cases() -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield names and tables. Cases that share kernels are far apart, so cores seldom repeat work."""
    for has_inertia, elements, geometry in product((True, False), ELEMENTS, GEOMETRIES):
        yield f"{geometry}, {elements}, {FLOWS[has_inertia]}", _case(geometry, elements, has_inertia)
    for has_inertia, geometry in product((True, False), GEOMETRIES[:2]):
        case = _case(geometry, ELEMENTS[0], has_inertia)
        case["inner"]["viscosity"] = "1 + 1 / (1 + shear_rate)"
        yield f"{geometry}, {ELEMENTS[0]}, {FLOWS[has_inertia]}, a viscosity law", case
