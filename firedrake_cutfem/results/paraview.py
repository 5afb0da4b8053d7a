"""ParaView files of each fluid, clipped at the interface, and of the interface."""

from functools import partial
from pathlib import Path

import firedrake as fd
import numpy as np

from .. import backend
from ..adapt.cells import AdaptedMesh
from ..cut.mesh.meshes import evaluation_matrix
from ..cut.output.clipping import (
    Sampling,
    clipped,
    contour,
    save,
    turn_outwards,
    without_zeros,
)
from ..flow.present import PresentFlow
from ..flow.subdomains import INNER, INTERFACE, OUTER, SIDES, Subdomain
from ..support.collective import on_all
from ..support.vtk_grids import named_array, simplex_grid
from .folder import MESH, frame_path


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

    def __init__(self, flow: PresentFlow) -> None:
        self.flow, self._sampling = flow, Sampling(flow.cut.sign_space)

    def _at_nodes(self, function: fd.Function) -> np.ndarray:
        return evaluation_matrix(function.function_space(), self.flow.cut.sign_space) @ backend.read(function)

    def _sample(self, subdomain: Subdomain) -> dict[str, np.ndarray]:
        arrays = {name: self._at_nodes(function) for name, function in self.flow.outputs(subdomain).items()}
        return arrays | {"level_set": without_zeros(self.flow.cut.nodal_values)}

    def write(self, folder: Path, step: int) -> None:
        """Write one file for each series and rank. A void's has no cells. Collective."""
        cut, grid, fluids = self.flow.cut, self._sampling.grid, self.flow.velocities.keys()
        samples = {subdomain: self._sample(subdomain) for subdomain in Subdomain}
        on_interface = {
            "velocity": np.mean([samples[side]["velocity"] for side in fluids], axis=0),
            "pressure_jump": samples[INNER]["pressure"] - samples[OUTER]["pressure"],
        }
        datasets = {
            side: clipped(grid(side.cells(cut) & (side in fluids), samples[side]), "level_set", side is OUTER)
            for side in SIDES
        }
        datasets[INTERFACE] = contour(grid(cut.cells, on_interface | samples[INTERFACE]), "level_set")
        comm = cut.mesh.comm
        for name, dataset in datasets.items():
            on_all(comm, partial(save, dataset, folder / frame_path(name, step, comm.rank)))
