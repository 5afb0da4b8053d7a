"""The Firedrake whose private interfaces this folder uses. This module needs none of them."""

from importlib import metadata

from ..support.errors import InputError

#: The year and the month of the release. setup.cfg asks for the same.
FIREDRAKE_RELEASE = "2026.10"


def check_firedrake() -> None:
    if not (found := metadata.version("firedrake")).startswith(f"{FIREDRAKE_RELEASE}."):
        raise InputError(
            f"firedrake_cutfem needs Firedrake {FIREDRAKE_RELEASE}, and this environment has {found}; "
            "activate one with that release, or build it with scripts/build-firedrake"
        )


check_firedrake()
