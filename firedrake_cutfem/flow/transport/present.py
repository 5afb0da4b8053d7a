"""The scalars and the surfactant at the present time."""

from collections.abc import Mapping, Sequence
from numbers import Real

import firedrake as fd
import numpy as np

from ... import backend
from ...cut.assembly.forms import ActiveForm
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.regions import Region
from ...cut.mesh.extension import extended
from ...cut.mesh.meshes import global_max, marked_nodes
from ...support.errors import InputError
from ..discrete.discretisation import Discretisation
from ..interface.geometry import Geometry
from ..problem.transported import part_name
from ..state import NodalField, State
from .balance import Accounts
from .parts import INTERFACE, parts_of

#: Nodal arrays by the names of the parts.
Nodal = Mapping[str, np.ndarray]
#: No part has these names.
VOLUMES = ("outer volume", "inner volume")


class NodalLoads:
    """Assembles a linear form on the carried space, as a value for each local node; zero in the halo."""

    def __init__(self, space: fd.FunctionSpace) -> None:
        everywhere = Region(space.mesh())
        everywhere.set_cells(~everywhere.cells, everywhere.band)
        self._unknowns, self.count = ActiveUnknowns(space, everywhere), backend.node_counts(space)[1]

    def __call__(self, form: ActiveForm) -> np.ndarray:
        loads = np.zeros(self.count)
        loads[: self._unknowns.owned_size] = form.assemble(self._unknowns).array_r
        return loads


class PresentCarried:
    """Shows a state's parts in the functions of `geometry`. Every method is collective.

    A part has its own values in the cells of its home, and its initial ones elsewhere: fluid that enters far
    from its like finds these. `cells`, `nodes` and `weights` are by the home, and are those last shown.
    """

    def __init__(self, space: Discretisation, geometry: Geometry) -> None:
        self._space, self._cut, self.functions = space, geometry.cut, geometry.carried
        self.parts, self.loads = parts_of(space.problem), NodalLoads(space.carried_space)
        measures = [side.dx(degree=space.volume_degree) for side in (self._cut.negative, self._cut.positive)]
        measures.append(self._cut.interface(degree=space.surface_degree))
        test, homes = (
            fd.TestFunction(space.carried_space),
            sorted({each.home for each in self.parts.values()}),
        )
        self._weights = {home: ActiveForm(test * space.ring * measures[home]) for home in homes}
        self._given = {name: self._interpolated(name) for name in self.parts}
        self.initial = {name: np.where(np.isfinite(each), each, 0.0) for name, each in self._given.items()}
        self._revision = -1

    def _interpolated(self, name: str) -> np.ndarray:
        space, info = self._space, self.parts[name]
        if isinstance(info.initial, Real):
            return np.full(self.loads.count, float(info.initial))
        expression = space.field(f"the initial {info.quantity}", info.initial, 0.0)
        return backend.read(fd.Function(space.carried_space).interpolate(expression)).copy()

    def _follow_cut(self) -> None:
        cut, space = self._cut, self._space.carried_space
        if self._revision != cut.revision:
            cells = (cut.negative.cells, cut.positive.cells, cut.cells)
            self.cells = {home: cells[home] for home in self._weights}
            self.nodes = {
                home: marked_nodes(space, backend.cell_nodes(space).compress(each, axis=0))
                for home, each in self.cells.items()
            }
            self.weights = {home: self.loads(form) for home, form in self._weights.items()}
            self._revision = cut.revision

    def started(self, state: State) -> State:
        """`state` with the initial values."""
        self._follow_cut()
        for name, info in self.parts.items():
            if global_max(~np.isfinite(self._given[name]) & self.nodes[info.home], self._space.comm):
                raise InputError(f"the initial {info.quantity} is not finite everywhere")
        if INTERFACE in self.weights:
            amounts = self.weights[INTERFACE] @ self.initial["surfactant"]
            if self._space.comm.allreduce(amounts) < 0:
                raise InputError("the initial surfactant must not be negative")
        corrections = {f"{info.quantity}_correction": 0.0 for info in self.parts.values()}
        return self.recorded_in(state, self.initial).with_numbers(corrections)

    def recorded_in(self, state: State, values: Nodal) -> State:
        space = self._space.carried_space
        return state.with_fields({name: NodalField(space, each.copy()) for name, each in values.items()})

    def show(self, state: State) -> None:
        """The cut must be that of `state` already."""
        self._follow_cut()
        for name, function in self.functions.items():
            backend.assign(function, state[name])

    def amounts(self, state: State) -> dict[str, np.ndarray]:
        """Each node's share of the integral of capacity times value, in the state that is shown.

        Under the names in `VOLUMES` it also has the node's share of each fluid.
        """
        return {name: self.weights[home] for home, name in enumerate(VOLUMES) if home in self.weights} | {
            name: info.capacity * self.weights[info.home] * state[name] for name, info in self.parts.items()
        }

    def extended(self, name: str, values: np.ndarray, is_known: np.ndarray, cells: np.ndarray) -> np.ndarray:
        values, is_known = extended(self._space.carried_space, values, is_known, cells)
        return np.where(is_known, values, self.initial[name])

    def continued(self, name: str, values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
        """With values in all of the part's home, where the cut is now."""
        self._follow_cut()
        return self.extended(name, values, is_known, self.cells[self.parts[name].home])

    def spread(self, state: State, cells: np.ndarray) -> State:
        """`state`, which is shown, with values in these `cells` too."""
        homes = {name: self.nodes[info.home] for name, info in self.parts.items()}
        return self.recorded_in(
            state, {n: self.extended(n, state[n], each, cells) for n, each in homes.items()}
        )

    def settled(
        self,
        state: State,
        values: Nodal,
        due: Nodal,
        covered: Mapping[int, np.ndarray],
        open_cells: Sequence[np.ndarray],
    ) -> State:
        """`state` with `values`, corrected so that each body on the present cut has what is `due`.

        A body is followed through the cells that are `covered`. These and `open_cells` are by the home.
        """
        self._follow_cut()
        space, comm = self._space.carried_space, self._space.comm
        accounts = {
            home: Accounts(space, cells | covered[home], self.weights[home], open_cells[home])
            for home, cells in self.cells.items()
        }
        values, due, numbers = dict(values), dict(due), dict(state.numbers)
        for gone in (0, 1):
            if gone in accounts and accounts[gone].are_empty:
                due |= self._inherited(gone, values, due)
        for name, info in self.parts.items():
            if info.home == INTERFACE:
                change = accounts[INTERFACE].settle_surfactant(values[name], due[name])
            else:
                change = accounts[info.home].settle_scalar(
                    values[name], self.initial[name], due[name] / info.capacity, due[VOLUMES[info.home]]
                )
            values[name] = np.where(self.nodes[info.home], values[name] + change, self.initial[name])
            added = comm.allreduce(info.capacity * self.weights[info.home] @ change)
            numbers[f"{info.quantity}_correction"] += float(added)
        return self.recorded_in(state, values).with_numbers(numbers)

    def _inherited(self, gone: int, values: Nodal, due: Nodal) -> dict[str, np.ndarray]:
        """What is due to the other fluid once the last body of the fluid `gone` has vanished.

        It gets what that body held beyond equilibrium with it, which does not depend on a scalar's zero.
        """
        comm, heir, inherited = self._space.comm, 1 - gone, {}
        weights = self.weights[heir] / comm.allreduce(self.weights[heir].sum())
        for name, scalar in self._space.problem.scalars.items():
            lost, kept = part_name(name, gone), part_name(name, heir)
            ratio = scalar.partition if gone else 1 / (scalar.partition or np.inf)
            equilibrium = ratio * self.parts[lost].capacity * comm.allreduce(weights @ values[kept])
            excess = comm.allreduce((due[lost] - equilibrium * due[VOLUMES[gone]]).sum())
            inherited[kept] = due[kept] + excess * weights
        return inherited
