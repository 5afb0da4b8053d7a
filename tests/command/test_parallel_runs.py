"""Jobs on several ranks neither hang nor grow."""

import gc
import re

import firedrake as fd
import pytest
from commands import launch, run_words
from firedrake.petsc import PETSc

from firedrake_cutfem import ActiveForm, ActiveUnknowns, Cut
from verification.cases import simulation

FAULT = """
import importlib
from mpi4py import MPI
from firedrake_cutfem import SimulationError
from firedrake.petsc import PETSc
def fail(*_):
    {fault}
if MPI.COMM_WORLD.rank in {ranks}:
    importlib.import_module("firedrake_cutfem.{module}").{name} = fail
"""


@pytest.mark.parametrize(
    ("ranks", "place", "fault", "text"),
    [
        ([1], "solvers.slab_pc:SlabPC.apply", "PETSc.Vec().createSeq(2).setBlockSize(3)", "block size 3"),
        (
            [1, 2],
            "flow.interface.motion:SlabMotion.accept",
            "raise SimulationError('no way on')",
            "no way on",
        ),
        ([0], "results.tables:Table.add", "raise KeyError('a fault of ours')", "KeyError: 'a fault"),
    ],
)
def test_error_on_some_ranks_ends_all_with_one_message(tmp_path, ranks, place, fault, text):
    module, name = place.split(":")
    prelude = "import sys; words, sys.argv[1:] = sys.argv[1:], []\n"
    prelude += FAULT.format(ranks=ranks, module=module, name=name, fault=fault) + "sys.argv += words"
    result = launch(run_words(tmp_path, "time.step=auto"), len(ranks) + 1, prelude)
    assert result.returncode == 1
    assert result.stderr.count(text) == 1 and f"Rank {ranks[0]} ends the job" in result.stderr
    assert ("Traceback" in result.stderr) == ("ours" in fault)


@pytest.mark.parametrize("option", ["-snes_monitor", "-log_view"])
def test_file_that_one_rank_cannot_open_is_refused_by_all(tmp_path, option):
    result = launch([*run_words(tmp_path), option, ":missing/log.txt"], ranks=2)
    assert result.returncode == 2
    assert result.stderr.count("missing/log.txt") == 1 and option in result.stderr


def live_petsc_objects(folder):
    """Those created and not destroyed, from the table in PETSc's log."""
    path = folder / "log.txt"
    viewer = PETSc.Viewer().createASCII(str(fd.COMM_WORLD.bcast(path)))
    PETSc.Log.view(viewer)
    viewer.destroy()
    table = fd.COMM_WORLD.bcast(path).read_text().partition("Creations")[2].partition("=====")[0]
    fd.COMM_WORLD.Barrier()
    return sum(int(made) - int(freed) for made, freed in re.findall(r"(\d+) +(\d+)$", table, re.MULTILINE))


def growth(folder, work, repeats=10):
    """The number of PETSc objects that each repeat leaves behind. Python's collector must not be needed."""
    PETSc.Log.begin()
    gc.disable()
    counts = []
    for _ in range(2):
        for _ in range(repeats):
            work()
        counts.append(live_petsc_objects(folder))
    gc.enable()
    return (counts[1] - counts[0]) / repeats


@pytest.mark.parallel(2)
def test_petsc_objects_do_not_pile_up(tmp_path):
    dropped = growth(tmp_path, lambda: PETSc.Vec().createMPI(4))
    assert dropped >= 1, "the count must notice objects that petsc4py has not freed"
    PETSc.garbage_cleanup()

    mesh = fd.UnitSquareMesh(8, 8)
    space, cut = fd.FunctionSpace(mesh, "CG", 1), Cut(fd.SpatialCoordinate(mesh)[0] - 0.4)
    unknowns = ActiveUnknowns(space, cut.negative)
    mass = ActiveForm(fd.TrialFunction(space) * fd.TestFunction(space) * cut.negative.dx)
    assert growth(tmp_path, lambda: (cut.update(), unknowns.update(), unknowns.create_vector())) < 0.5
    assert growth(tmp_path, lambda: mass.assemble(unknowns)) < 0.5

    for preset in ("direct", "fieldsplit"):
        bubble = simulation("rising_bubble_2d", "mesh.cells=[8, 16]", f"solver.options={preset}")
        assert growth(tmp_path, lambda bubble=bubble: bubble.step(0.01), repeats=5) < 1
