"""The flow at fixed points."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
from mpi4py import MPI

from ... import backend
from ...cut.mesh.points import Points
from ...support.errors import InputError
from ...support.validation import column_name
from ..present import PresentFlow
from ..solids.placed import PlacedSolid
from ..subdomains import SIDES, Subdomain
from .columns import Row, components

ProbePoints = Mapping[str, Sequence[float]]
#: In cells, how deep in a solid a probe may be and still count as on its wall.
ON_WALL = 0.02


def checked(points: ProbePoints, dimension: int) -> dict[str, list[float]]:
    """The points by the names of their columns."""
    if not isinstance(points, Mapping):
        raise InputError(f"probes are a dict such as {{'gauge': (0.4, 0.02)}}, not {points!r:.60}")
    result = {}
    for name, point in points.items():
        try:
            position = np.array(point, dtype=float)
        except (TypeError, ValueError):
            position = np.empty(0)
        if position.shape != (dimension,):
            raise InputError(f"the probe '{name}' needs {dimension} coordinates, not {point!r:.60}")
        if not (column := column_name(name)) or column in result:
            raise InputError(f"the probe '{name}' needs a name of its own, in letters or digits")
        result[column] = position.tolist()
    return result


class Probes:
    def __init__(
        self, flow: PresentFlow, solids: Sequence[PlacedSolid], points: dict[str, list[float]]
    ) -> None:
        self._flow, self._solids, self.points = flow, solids, points
        self._located = Points(flow.cut.mesh, np.array(list(points.values())))
        for (name, point), is_in_mesh in zip(points.items(), self._located.is_in_mesh, strict=True):
            if not is_in_mesh:
                raise InputError(f"the probe '{name}' at {point} is outside the mesh")
        for solid in solids:
            for name in compress(points, self._is_inside(solid) & (not solid.moves)):
                raise InputError(f"the probe '{name}' at {points[name]} is inside {solid.solid.label}")

    def _is_inside(self, solid: PlacedSolid) -> np.ndarray:
        """A probe on the wall is not, although the wall's place is known only to the mesh's accuracy."""
        space, values = solid.level_set.function_space(), backend.read(solid.level_set)
        ranges, nodes = np.zeros(len(values)), backend.cell_nodes(space)[solid.cut.cells]
        np.maximum.at(ranges, nodes, np.ptp(values[nodes], axis=1, keepdims=True))
        return (
            self._located.evaluate(space, values - ON_WALL * backend.reduce_halo(space, ranges, MPI.MAX)) > 0
        )

    def _on_side(self, side: Subdomain) -> dict[str, np.ndarray]:
        functions = self._flow.outputs(side)
        return {
            name: self._located.evaluate(functions[name].function_space(), backend.read(functions[name]))
            for name in dict.fromkeys(("pressure", "velocity", *functions))
        }

    def row(self) -> Row:
        cut = self._flow.cut
        row: Row = {}
        fluids = (self._located.evaluate(cut.sign_space, cut.nodal_values) >= 0).astype(int).tolist()
        values = [self._on_side(side) for side in SIDES]
        is_covered = np.any([self._is_inside(solid) for solid in self._solids if solid.moves], axis=0)
        for k, (probe, fluid) in enumerate(zip(self.points, fluids, strict=True)):
            columns = [
                components(f"{probe}_{name}", at_probes[k]) for name, at_probes in values[fluid].items()
            ]
            for group in (*columns[:2], {f"{probe}_fluid": fluid}, *columns[2:]):
                row |= dict.fromkeys(group, np.nan) if np.any(is_covered) and is_covered[k] else group
        return row
