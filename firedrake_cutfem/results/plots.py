"""The pictures of a results folder. Firedrake is not needed."""

from pathlib import Path

from mpi4py import MPI

from ..support.collective import on_root
from ..support.errors import InputError
from .curves import curves
from .folder import ANIMATION, INTERFACE, ResultsFolder
from .pictures import Pictures
from .tables import read_table
from .ticks import thin_ticks


def _draw(folder: Path, animate: bool) -> list[Path]:
    pictures = Pictures(folder)
    if not pictures.times:
        raise InputError(f"{folder} holds no field files yet")
    tables = ResultsFolder(folder).tables()
    figures = {path.with_suffix(".png"): curves(name, read_table(path)) for name, path in tables.items()}
    written = []
    for path, figure in (figures | {folder / INTERFACE: pictures.interface()}).items():
        if figure is not None:
            thin_ticks(figure).savefig(path, dpi=110, bbox_inches="tight")
            written.append(path)
    if animate:
        first, *others = pictures.animation_frames()
        first.save(folder / ANIMATION, save_all=True, append_images=others, duration=120, loop=0)
        written.append(folder / ANIMATION)
    return written


def plot(folder: str | Path, *, animate: bool = False, comm: MPI.Comm = MPI.COMM_WORLD) -> list[Path]:
    """Draw the results of a run. Collective; rank 0 does the work.

    Args:
        folder: The folder that `Results` or the command has written.
        animate: Whether to write animation.gif too.
        comm: The ranks that call it.

    Returns:
        The paths of the pictures.

    Example:
        plot("results/bubble", animate=True)
    """
    return on_root(comm, lambda: _draw(Path(folder), animate))
