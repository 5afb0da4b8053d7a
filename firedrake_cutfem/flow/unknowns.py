"""The active unknowns of some fields, by field. Only this module knows their order in the mixed space."""

from collections.abc import Callable, Mapping, Sequence

import firedrake as fd
import numpy as np
import ufl

from .. import backend
from ..cut.assembly.forms import CompiledForm
from ..cut.geometry.regions import Region
from ..solvers.unknowns import UnknownsByRole
from .discrete.discretisation import Discretisation
from .layout import SolvedField


class FieldUnknowns(UnknownsByRole):
    """Each of `fields` has unknowns in the cells of `region_of(field)`, with `modes` coefficients in time."""

    def __init__(
        self,
        discretisation: Discretisation,
        fields: Sequence[SolvedField],
        region_of: Callable[[SolvedField], Region],
        modes: int = 1,
    ) -> None:
        self.fields = fields
        mixed = fd.MixedFunctionSpace([discretisation.function_space(field.element) for field in fields])
        super().__init__(mixed, list(map(region_of, fields)), modes, [field.role for field in fields])
        self.tests = dict(zip(fields, fd.TestFunctions(mixed), strict=True))
        self.trials = dict(zip(fields, fd.TrialFunctions(mixed), strict=True))

    def update(self) -> None:
        super().update()
        self.of = dict(zip(self.fields, self.parts, strict=True))

    def gather(self, arrays: Mapping[SolvedField, np.ndarray]) -> np.ndarray:
        """This rank's unknowns, from an array [node, component, mode] for each field."""
        return self.pack([arrays[field] for field in self.fields])

    def scatter(self, values: np.ndarray) -> dict[SolvedField, np.ndarray]:
        """The reverse of `gather`, with halos, and zero at inactive nodes. Collective."""
        return dict(zip(self.fields, self.unpack(values), strict=True))

    def spread(self, at_nodes: Callable[[SolvedField], np.ndarray]) -> np.ndarray:
        """This rank's unknowns, from one value at each node for all its components and modes."""
        pieces = [at_nodes(field)[part.owned_nodes].repeat(part.width) for field, part in self.of.items()]
        return np.concatenate(pieces)

    def linearised(self, form: ufl.Form, functions: Mapping[SolvedField, fd.Function]) -> CompiledForm:
        """Differentiate `form` by `functions`, each of which varies as its field does."""
        variables = tuple(functions.values())
        dependent = [
            integral
            for integral in form.integrals()
            if not set(variables).isdisjoint(ufl.algorithms.extract_coefficients(integral))
        ]
        if not dependent:
            return CompiledForm(ufl.Form([]))
        with backend.geometry_held():
            directions = tuple(self.trials[field] for field in functions)
            return CompiledForm(ufl.derivative(ufl.Form(dependent), variables, directions))
