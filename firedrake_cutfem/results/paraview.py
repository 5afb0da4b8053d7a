"""ParaView files of each fluid, clipped at the interface, of the interface, and of the solids."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import firedrake as fd
import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataSet

from .. import backend
from ..adapt.cells import AdaptedMesh
from ..cut.mesh.meshes import evaluation_matrix, node_coordinates
from ..cut.output.clipping import (
    Sampling,
    clipped,
    contour,
    joined,
    save,
    turn_outwards,
    without_zeros,
)
from ..flow.present import PresentFlow
from ..flow.solids.placed import PlacedSolid
from ..flow.subdomains import INNER, INTERFACE, OUTER, SIDES, Subdomain
from ..support.collective import on_all
from ..support.vtk_grids import named_array, simplex_grid
from .folder import MESH, SOLIDS, frame_path


def write_mesh(adapted: AdaptedMesh, folder: Path, step: int) -> None:
    """The pressure's cells, with their levels and ranks. Collective."""
    (mesh, splits), comm = adapted, adapted.mesh.comm
    points = backend.read(mesh.coordinates)
    cells = backend.cell_nodes(mesh.coordinates.function_space())[: len(splits)].astype(np.int64)
    turn_outwards(cells, points)
    grid = simplex_grid(points, cells)
    for name, values in (
        ("level", splits / mesh.geometric_dimension),
        ("rank", np.full_like(splits, comm.rank)),
    ):
        grid.GetCellData().AddArray(named_array(name, values))
    on_all(comm, partial(save, grid, folder / frame_path(MESH, step, comm.rank)))


class FieldWriter:
    """Samples the fields at the nodes of the cut's own level set, and joins these into small linear cells."""

    def __init__(self, flow: PresentFlow, solids: Sequence[PlacedSolid] = ()) -> None:
        self.flow, self._solids, self._sampling = flow, solids, Sampling(flow.cut.sign_space)
        self._positions = node_coordinates(flow.cut.sign_space) if solids else None

    def _solid(self, number: int) -> vtkDataSet:
        solid = self._solids[number]
        assert self._positions is not None
        arrays = {
            "velocity": solid.motions_at(self._positions) @ solid.placement.speeds,
            "solid": np.full(len(self._positions), float(number)),
            "level_set": without_zeros(solid.cut.nodal_values),
        }
        return clipped(self._sampling.grid(solid.cut.positive.cells, arrays), "level_set", False)

    def _outside_solids(self, dataset: vtkDataSet, names: Sequence[str]) -> vtkDataSet:
        """`dataset` has the solids' level sets under these `names`, and loses them."""
        for name in names:
            dataset = clipped(dataset, name, True)
            dataset.GetPointData().RemoveArray(name)
        return dataset

    def _at_nodes(self, function: fd.Function) -> np.ndarray:
        return evaluation_matrix(function.function_space(), self.flow.cut.sign_space) @ backend.read(function)

    def _sample(self, subdomain: Subdomain) -> dict[str, np.ndarray]:
        arrays = {name: self._at_nodes(function) for name, function in self.flow.outputs(subdomain).items()}
        return arrays | {"level_set": without_zeros(self.flow.cut.nodal_values)}

    def write(self, folder: Path, step: int) -> None:
        """Write one file for each series and rank. A void's has no cells. Collective."""
        cut, grid, fluids = self.flow.cut, self._sampling.grid, self.flow.velocities.keys()
        walls = {f" solid {k}": without_zeros(solid.cut.nodal_values) for k, solid in enumerate(self._solids)}
        samples = {subdomain: self._sample(subdomain) | walls for subdomain in Subdomain}
        on_interface = {
            "velocity": np.mean([samples[side]["velocity"] for side in self.flow.carriers], axis=0),
            "pressure_jump": samples[INNER]["pressure"] - samples[OUTER]["pressure"],
        }
        datasets = {
            side: clipped(grid(side.cells(cut) & (side in fluids), samples[side]), "level_set", side is OUTER)
            for side in SIDES
        }
        datasets[INTERFACE] = contour(grid(cut.cells, on_interface | samples[INTERFACE]), "level_set")
        comm, series = (
            cut.mesh.comm,
            {str(name): self._outside_solids(d, list(walls)) for name, d in datasets.items()},
        )
        if self._solids:
            series[SOLIDS] = joined(*map(self._solid, range(len(self._solids))))
        for name, dataset in series.items():
            on_all(comm, partial(save, dataset, folder / frame_path(name, step, comm.rank)))
