"""Where the solids are, and the fluids' forces and torques on them."""

import firedrake as fd
import numpy as np

from ...cut.assembly.forms import CompiledForm
from ...cut.assembly.unknowns import ActiveUnknowns
from ...support.validation import column_name
from ..forms import boundary_forces
from ..forms.phases import Instant
from ..forms.residual import joined
from ..solids.placed import PlacedSolid
from .columns import Row, components


class SolidLoad:
    """Tests the terms on one solid's wall with its rigid motions. Collective."""

    def __init__(self, now: Instant, place: int) -> None:
        solid, self._comm = now.geometry.solids[place], now.discretisation.comm
        space = fd.VectorFunctionSpace(now.discretisation.mesh, "DG", 0, dim=6)
        self._form = CompiledForm(joined(boundary_forces.solid_power(now, place, fd.TestFunction(space))))
        self._unknowns = ActiveUnknowns(space, solid.cut.interface)

    def __call__(self) -> np.ndarray:
        """The force and the torque on its part on the mesh."""
        self._unknowns.update()
        return self._comm.allreduce(self._form.assemble(self._unknowns).array_r.reshape(-1, 6).sum(axis=0))


def load_key(name: str) -> str:
    """Under which a state holds the load on a solid that moves."""
    return f"solid {name} load"


def solid_columns(placed: PlacedSolid, load: np.ndarray) -> Row:
    """A solid that mirrors cut has the load of the whole."""
    solid, (position, turn, speeds) = placed.solid, placed.placement
    dimension, name = solid.discretisation.dimension, column_name(solid.name)
    load = np.where(solid.allowed, 2 ** len(solid.mirrors) * load, 0.0)
    vectors = {"position": position[:dimension], "velocity": speeds[:dimension], "force": load[:dimension]}
    if dimension == 2:
        vectors |= {"angle": turn[2], "rotation": speeds[5], "torque": load[5]}
    else:
        vectors |= {"rotation": speeds[3:], "torque": load[3:], "angle": turn}
    return {
        key: value
        for kind, vector in vectors.items()
        for key, value in components(f"{name}_{kind}", vector).items()
    }
