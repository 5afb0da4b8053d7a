"""Every use of the internals of Firedrake, TSFC and PyOP2. A new Firedrake should need changes only here."""

from .compilation import load_c, SubsetLoop, LocalKernel, local_kernels, kernel_fields, form_constants
from .layout import cell_nodes, node_counts, reference_element, owned_count, facet_cells, local_facets, subdomain_mask, boundary_markers, update_halo, reduce_halo, storage, read, write, NodeSelection, NodalDirichletBC, refine_once, coarse_cells, has_moved, CELL, EXTERIOR_FACET, INTERIOR_FACET
