"""A case file run from a script, with the command's outputs. Run it again, and it goes on where it stopped.

python3 examples/sloshing_tank.py
"""

from pathlib import Path

from firedrake.petsc import PETSc

from firedrake_cutfem import Case, Results, plot


def main(folder=Path("results/sloshing_tank"), depth=0.13, overrides=None, stop_at=float("inf")):
    """Returns the largest net force on the side walls, per metre of their breadth, since the (re)start."""
    case = Case(Path(__file__).with_suffix(".toml"), {"constants.depth": depth} | (overrides or {}))
    simulation, largest = case.simulation(), 0.0
    with Results(folder, simulation, case, restart=(folder / "checkpoints").exists()) as results:
        for row in case.run(simulation):
            results.write()
            walls = simulation.boundaries()
            largest = max(largest, abs(walls["xmin_force_x"] + walls["xmax_force_x"]))
            if row["time"] >= stop_at:
                break
    plot(folder)
    PETSc.Sys.Print(
        f"Up to t = {simulation.time:g}, the largest net force on the walls is {largest:.4g} N/m."
    )
    return largest


if __name__ == "__main__":
    main()
