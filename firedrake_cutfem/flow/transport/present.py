"""The scalars and the surfactant at the present time."""

from collections.abc import Mapping
from numbers import Real

import firedrake as fd
import numpy as np

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.regions import whole_mesh
from ...cut.mesh.extension import extended
from ...cut.mesh.meshes import global_max, marked_nodes
from ...support.errors import InputError
from ..discrete.discretisation import Discretisation
from ..interface.geometry import Geometry
from ..state import NodalField, State
from ..subdomains import INNER, INTERFACE, SIDES, Subdomain
from .balance import Accounts

#: Nodal arrays by the names of the fields.
Nodal = Mapping[str, np.ndarray]


def volume_name(side: Subdomain) -> str:
    """No field has this name."""
    return f"{side} volume"


class NodalIntegrals:
    """Assembles a linear form on the scalars' space, as a value for each local node; zero in the halo."""

    def __init__(self, space: fd.FunctionSpace) -> None:
        everywhere = whole_mesh(space.mesh())
        self._unknowns, self.count = ActiveUnknowns(space, everywhere), backend.node_counts(space)[1]

    def __call__(self, form: CompiledForm) -> np.ndarray:
        integrals = np.zeros(self.count)
        integrals[: self._unknowns.owned_size] = form.assemble(self._unknowns).array_r
        return integrals


class TransportedFields:
    """Holds a state's scalars and surfactant in the functions of `geometry`. Every method is collective.

    A field has its own values in the cells of its subdomain, and its initial ones elsewhere: fluid that
    enters far from its like finds these. `cells`, `nodes` and `weights` are by the subdomain.
    """

    def __init__(self, discretisation: Discretisation, geometry: Geometry) -> None:
        self._discretisation, self._geometry = discretisation, geometry
        self._cut, self._functions = geometry.cut, geometry.transported
        self.fields = {field.name: field for field in discretisation.transported_fields}
        self.media = {
            name: discretisation.problem.medium(field.quantity, field.subdomain)
            for name, field in self.fields.items()
        }
        self.integrals, test = (
            NodalIntegrals(discretisation.scalar_space),
            fd.TestFunction(discretisation.scalar_space),
        )
        subdomains = dict.fromkeys(field.subdomain for field in self.fields.values())
        self._weights = {
            part: CompiledForm(test * discretisation.measure(part, self._cut)) for part in subdomains
        }
        self._given = {name: self._interpolated(name) for name in self.fields}
        self.initial = {name: np.where(np.isfinite(given), given, 0.0) for name, given in self._given.items()}
        self._revision = -1

    def _interpolated(self, name: str) -> np.ndarray:
        discretisation, initial = self._discretisation, self.media[name].initial
        if isinstance(initial, Real):
            return np.full(self.integrals.count, float(initial))
        expression = discretisation.field(f"the initial {self.fields[name].quantity}", initial, 0.0)
        return backend.read(fd.Function(discretisation.scalar_space).interpolate(expression)).copy()

    def _follow_cut(self) -> None:
        cut, space = self._cut, self._discretisation.scalar_space
        if self._revision != self._geometry.revision:
            self.cells = {subdomain: subdomain.cells(cut) for subdomain in self._weights}
            self.nodes = {
                subdomain: marked_nodes(space, backend.cell_nodes(space).compress(cells, axis=0))
                for subdomain, cells in self.cells.items()
            }
            self.weights = {subdomain: self.integrals(form) for subdomain, form in self._weights.items()}
            self._revision = self._geometry.revision

    def started(self, state: State) -> State:
        """`state` with the initial values."""
        self._follow_cut()
        comm = self._discretisation.comm
        for name, field in self.fields.items():
            if global_max(~np.isfinite(self._given[name]) & self.nodes[field.subdomain], comm):
                raise InputError(f"the initial {field.quantity} is not finite everywhere")
            if (
                field.subdomain is INTERFACE
                and comm.allreduce(self.weights[INTERFACE] @ self.initial[name]) < 0
            ):
                raise InputError("the initial surfactant must not be negative")
        corrections = {f"{field.quantity}_correction": 0.0 for field in self.fields.values()}
        return self.store(state, self.initial).with_numbers(corrections)

    def store(self, state: State, values: Nodal) -> State:
        """`state` with copies of these `values`."""
        space = self._discretisation.scalar_space
        return state.with_fields({name: NodalField(space, nodal.copy()) for name, nodal in values.items()})

    def load(self, state: State) -> None:
        """The cut must be that of `state` already."""
        self._follow_cut()
        for name, function in self._functions.items():
            backend.assign(function, state[name])

    def amounts(self, state: State) -> dict[str, np.ndarray]:
        """Each node's share of the integral of capacity times value, and of each fluid's volume.

        `state` must be loaded.
        """
        volumes = {volume_name(side): self.weights[side] for side in SIDES if side in self.weights}
        return volumes | {
            name: self.media[name].capacity * self.weights[field.subdomain] * state[name]
            for name, field in self.fields.items()
        }

    def extended(self, name: str, values: np.ndarray, is_known: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """`values`, continued from the nodes where each `is_known` to those of `cells`."""
        values, is_known = extended(self._discretisation.scalar_space, values, is_known, cells)
        return np.where(is_known, values, self.initial[name])

    def continued(self, name: str, values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
        """`values`, continued to all of the field's subdomain as the cut has it now."""
        self._follow_cut()
        return self.extended(name, values, is_known, self.cells[self.fields[name].subdomain])

    def spread(self, state: State, cells: np.ndarray) -> State:
        """`state`, which is loaded, with values in these `cells` too."""
        values = {
            name: self.extended(name, state[name], self.nodes[field.subdomain], cells)
            for name, field in self.fields.items()
        }
        return self.store(state, values)

    def settled(
        self,
        state: State,
        values: Nodal,
        targets: Nodal,
        covered: Mapping[Subdomain, np.ndarray],
        open_cells: Mapping[Subdomain, np.ndarray],
    ) -> State:
        """`state` with `values`, corrected so that each body on the present cut has its target amounts.

        A body is followed through the cells that are `covered`.
        """
        self._follow_cut()
        space, comm = self._discretisation.scalar_space, self._discretisation.comm
        accounts = {
            part: Accounts(space, cells | covered[part], self.weights[part], open_cells[part])
            for part, cells in self.cells.items()
        }
        values, targets, numbers = dict(values), dict(targets), dict(state.numbers)
        for gone in SIDES:
            if gone in accounts and gone.opposite in accounts and accounts[gone].are_empty:
                targets |= self._inherited(gone, values, targets)
        for name, field in self.fields.items():
            part, capacity = field.subdomain, self.media[name].capacity
            if part is INTERFACE:
                change = accounts[part].settle_surfactant(values[name], targets[name])
            else:
                change = accounts[part].settle_scalar(
                    values[name], self.initial[name], targets[name] / capacity, targets[volume_name(part)]
                )
            values[name] = np.where(self.nodes[part], values[name] + change, self.initial[name])
            numbers[f"{field.quantity}_correction"] += float(
                comm.allreduce(capacity * self.weights[part] @ change)
            )
        return self.store(state, values).with_numbers(numbers)

    def _inherited(self, gone: Subdomain, values: Nodal, targets: Nodal) -> dict[str, np.ndarray]:
        """The other fluid's target amounts once the last body of the fluid `gone` has vanished.

        It gets what that body held beyond equilibrium with it, which does not depend on a scalar's zero.
        """
        comm, heir, inherited = self._discretisation.comm, gone.opposite, {}
        weights = self.weights[heir] / comm.allreduce(self.weights[heir].sum())
        for name, scalar in self._discretisation.problem.scalars.items():
            lost, kept = gone.name_of(name), heir.name_of(name)
            ratio = scalar.partition if gone is INNER else 1 / (scalar.partition or np.inf)
            equilibrium = ratio * self.media[lost].capacity * comm.allreduce(weights @ values[kept])
            excess = comm.allreduce((targets[lost] - equilibrium * targets[volume_name(gone)]).sum())
            inherited[kept] = targets[kept] + excess * weights
        return inherited
