"""An adapted mesh as datasets of a checkpoint, in one block of rows for each rank that wrote."""

from typing import Any

import h5py
import numpy as np

from ..adapt.cells import CellList
from ..adapt.partition import Loads
from ..adapt.seams import Seams
from ..adapt.triangulation import Triangulation
from ..flow.discrete.discretisation import Discretisation
from .blocks import checksum, read_share


def mesh_datasets(discretisation: Discretisation) -> tuple[dict[str, np.ndarray], list[Any]]:
    """This rank's rows, and each block's row count and checksum; nothing for the base mesh. Collective."""
    if not discretisation.comm.allreduce(int(discretisation.adapted.splits.sum())):
        return {}, []
    cells = CellList.of(discretisation.adapted, list(discretisation.problem.boundaries))
    blocks = discretisation.comm.allgather([len(cells.splits), checksum(*cells)])
    return {f"mesh/{name}": rows for name, rows in cells._asdict().items()}, blocks


def read_cells(file: h5py.File, blocks: list[Any], rank: int, ranks: int) -> CellList:
    return CellList(
        *read_share(file, "the mesh", [f"mesh/{name}" for name in CellList._fields], blocks, rank, ranks)
    )


def space_on(cells: CellList, like: Discretisation, keeps_partition: bool) -> Discretisation:
    """Collective."""
    mesh = Triangulation.of(cells, Seams.of(like.problem.mesh), like.comm)
    return like.on(mesh.finished(None if keeps_partition else Loads(np.ones(len(cells.splits)))))
