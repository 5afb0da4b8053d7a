"""All that a simulation knows at one time. A step takes a state and gives the next."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from .discrete.discretisation import Discretisation


class Clock(NamedTuple):
    """Where a run is in time, and what the next step's prediction and size depend on."""

    time: float = 0.0
    steps: int = 0
    last_step: float = 0.0
    #: The automatic step before it was shortened to land on an output time.
    proposed_step: float = 0.0
    #: The largest distance, in cells, between the last slab's interface and its prediction.
    prediction_error: float = 0.0
    wall_time: float = 0.0
    #: The last step's error, in the units of the tolerance.
    error: float = 0.0
    #: The largest norm of the velocity and the longest step so far, and how long the run has crawled.
    peak_flow: float = 0.0
    longest_step: float = 0.0
    short_steps: int = 0


class CouplingRecord(NamedTuple):
    """How a step's fixed-point iteration went. A state and diagnostics.csv hold these numbers."""

    coupling_iterations: int = 0
    #: In cells, the last iteration's mismatch in the norm that was compared with the tolerance.
    coupling_mismatch: float = 0.0


class NodalField(NamedTuple):
    """`values` has a row for each local node of `space`, halo included."""

    space: fd.FunctionSpace
    values: np.ndarray


class Descent(NamedTuple):
    """At a merger or a break-up, a body that has ended and one that has come of it."""

    time: float
    parent: int
    child: int


@dataclass(frozen=True, eq=False)
class State:
    """Checkpoints hold every field and number under its name. A state and its arrays never change."""

    discretisation: Discretisation
    clock: Clock
    fields: Mapping[str, NodalField]
    numbers: Mapping[str, float]
    lineage: tuple[Descent, ...] = ()

    def __post_init__(self) -> None:
        for field in self.fields.values():
            field.values.flags.writeable = False

    def __getitem__(self, name: str) -> np.ndarray:
        return self.fields[name].values

    def with_clock(self, **readings: Any) -> "State":
        return replace(self, clock=self.clock._replace(**readings))

    def with_fields(self, fields: Mapping[str, NodalField]) -> "State":
        return replace(self, fields={**self.fields, **fields})

    def with_numbers(self, numbers: Mapping[str, float]) -> "State":
        return replace(self, numbers={**self.numbers, **numbers})
