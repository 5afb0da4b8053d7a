"""The domain that a Gmsh file describes: its cells and its boundary's groups, or why it describes none."""

from math import factorial

import numpy as np

from ...support.errors import InputError
from .msh_format import Elements, MshFile

ENTITIES = ("Point", "Curve", "Surface", "Volume")
# Relative to the mesh's extent. Coordinates that pass through CAD formats carry about this much noise.
FLATNESS = 1e-7


def _identities(simplices: np.ndarray) -> np.ndarray:
    """A number for each row, which rows with the same nodes share."""
    nodes = np.sort(simplices, axis=1)
    order = np.lexsort(nodes.T)
    identities = np.zeros(len(nodes), dtype=np.intp)
    identities[order[1:]] = np.cumsum(np.diff(nodes[order], axis=0).any(axis=1))
    return identities


class MshDomain:
    def __init__(self, file: MshFile) -> None:
        self._file, self.dimension = file, max(file.elements, default=0)
        self._check_groups_exist()
        self._check_not_periodic()
        # Format 2.2 repeats a cell for each of its groups.
        repeated = file.elements[self.dimension].nodes
        cells = repeated[np.sort(np.unique(_identities(repeated), return_index=True)[1])]
        used, numbers = np.unique(cells, return_inverse=True)
        self._check_points(file.points[used])
        #: The cells' vertices are rows of `points`, and so are those of the boundary's `facets`.
        self.points, self.cells = file.points[used, : self.dimension], numbers.reshape(cells.shape)
        self._check_volumes()
        facets, members = self._boundary(cells)
        self.facets = np.searchsorted(used, facets)
        #: Which of `facets` are in each physical group.
        self.members = members

    def name(self, group: int) -> str:
        return self._file.names.get((self.dimension - 1, group), str(group))

    def _refusal(self, text: str) -> InputError:
        return InputError(f"{self._file.path} {text}")

    def _place(self, nodes: np.ndarray) -> list[float]:
        return self._file.points[nodes, : self.dimension].mean(axis=0).round(6).tolist()

    def _check_groups_exist(self) -> None:
        file = self._file
        if not any(element.groups.any() for element in file.elements.values()):
            if file.names:
                raise self._refusal(
                    "names physical groups, but no element is in one: Gmsh's save-all option (-save_all, "
                    "Mesh.SaveAll) drops them in format 2.2; save without that option, or as 4.1"
                )
            raise self._refusal(
                "has no physical groups; put the domain and each boundary in one, as in "
                f'Physical {ENTITIES[max(self.dimension, 2) - 1]}("walls") = {{…}}. '
                "If you did, Gmsh's save-all option (-save_all) dropped them: save without it"
            )
        if self.dimension < 2:
            raise self._refusal(
                "has no triangles or tetrahedra; put the domain itself in a Physical Surface or a "
                "Physical Volume, and mesh it with gmsh -2 or -3"
            )

    def _check_not_periodic(self) -> None:
        if not self._file.periodic:
            return
        dimension, *pair = max(self._file.periodic, key=lambda link: link[0])
        where = ""
        if dimension == self.dimension - 1 and (facets := self._file.elements.get(dimension)):
            groups = np.unique(facets.groups[np.isin(facets.entities, pair)]).tolist()
            where = "".join(f", in '{self.name(group)}'" for group in groups if group)
        raise self._refusal(
            f"has periodic {ENTITIES[dimension % 4].lower()}s ({pair[0]} and {pair[1]}{where}), which are "
            "not supported; remove the Periodic statements, or use mesh.box with mesh.periodic"
        )

    def _no_volume(self) -> InputError:
        return self._refusal(
            "has surfaces in 3D but no tetrahedra; put the domain in a Physical Volume, and mesh it with "
            "gmsh -3. A 2D mesh must lie in the xy-plane"
        )

    def _check_points(self, points: np.ndarray) -> None:
        if not (abs(points) < 1e100).all():
            raise self._refusal("has coordinates that are not finite")
        if self.dimension == 3 or np.ptp(points[:, 2]) <= FLATNESS * np.ptp(points, axis=0).max():
            return
        spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        if spreads[-1] > FLATNESS * spreads[0]:
            raise self._no_volume()
        raise self._refusal("is a 2D mesh that is not in the xy-plane; rotate it into that plane")

    def _check_volumes(self) -> None:
        edges = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        volumes = abs(np.linalg.det(edges)) / factorial(self.dimension)
        if (is_flat := volumes <= 1e-14 * abs(edges).max(axis=(1, 2)) ** self.dimension).any():
            centre = self.points[self.cells[is_flat][0]].mean(axis=0).round(6).tolist()
            raise self._refusal(f"has {is_flat.sum()} cells without volume, one at {centre}; mesh it again")

    def _boundary(self, cells: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        sides = np.concatenate([np.delete(cells, k, axis=1) for k in range(self.dimension + 1)])
        listed = self._file.elements.get(self.dimension - 1, Elements(sides[:0], sides[:0, 0], sides[:0, 0]))
        named, groups = listed.nodes[listed.groups > 0], listed.groups[listed.groups > 0]
        of_sides, of_named = np.split(_identities(np.concatenate([sides, named])), [len(sides)])
        cell_counts = np.bincount(of_sides, minlength=len(sides) + len(named))
        if (is_shared := cell_counts[of_sides] > 2).any():
            raise self._refusal(
                f"has cells that overlap, at {self._place(sides[is_shared][0])}; "
                "join its parts with BooleanFragments, or cut one out of the other"
            )
        self._check_on_boundary(named, groups, cell_counts[of_named])
        is_outer = cell_counts[of_sides] == 1
        if (is_unnamed := is_outer & ~np.isin(of_sides, of_named)).any():
            raise self._unnamed_boundary(sides[is_unnamed], has_others=len(named) > 0)
        members = {
            group: np.isin(of_sides[is_outer], of_named[groups == group])
            for group in np.unique(groups).tolist()
        }
        return sides[is_outer], members

    def _check_on_boundary(self, facets: np.ndarray, groups: np.ndarray, cell_counts: np.ndarray) -> None:
        if not len(misplaced := np.flatnonzero(cell_counts != 1)):
            return
        first, kind = misplaced[0], ENTITIES[self.dimension - 1]
        start = f"has a {kind.lower()} of the Physical {kind} '{self.name(int(groups[first]))}'"
        if cell_counts[first]:
            raise self._refusal(
                f"{start} inside the domain, at {self._place(facets[first])}. Interior walls are not "
                "supported: cut a baffle out of the domain as a thin slot, or take it out of the group"
            )
        raise self._refusal(
            f"{start} that borders on no cell, at {self._place(facets[first])}. Put all of the domain in a "
            f"Physical {ENTITIES[self.dimension]}; if it is an interior wall, cut it out as a thin slot; "
            "or else take it out of the group"
        )

    def _unnamed_boundary(self, facets: np.ndarray, has_others: bool) -> InputError:
        if self.dimension == 2 and self._file.has_volumes and not has_others:
            return self._no_volume()
        cure = f"give each boundary a Physical {ENTITIES[self.dimension - 1]}"
        if self._file.is_partitioned:
            cure += ", and save all partitions in one file (without -part_split)"
        return self._refusal(
            f"has unnamed boundaries: {len(facets)} boundary facets, one at {self._place(facets[0])}, "
            f"are in no physical group; {cure}"
        )
