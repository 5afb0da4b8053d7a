"""Every use of the internals of Firedrake, TSFC and PyOP2. A new Firedrake should need changes only here."""

from . import versions  # It comes first: another Firedrake may lack what the others import.
from .c_printer import c_table
from .compilation import LocalKernel, form_constants, gradient_kernels, local_kernels
from .conditions import Conditions, InactiveBC, extend_solvers
from .derivatives import extend_derivative, geometry_held, plain_derivative
from .disk_cache import forgive_damaged_pickles
from .installation import INDEX_TYPEDEF, check_scalars, prevent_hang_at_exit
from .interpolation import prepared_interpolation
from .layout import (
    CELL,
    EXTERIOR_FACET,
    INTERIOR_FACET,
    boundary_markers,
    cell_nodes,
    coarse_cells,
    facet_cells,
    forget_numbering_tables,
    global_numbers,
    has_moved,
    link_to_parent,
    local_facets,
    mesh_cache,
    node_counts,
    owned_count,
    reference_element,
    refine_once,
    sparse_values,
    subdomain_mask,
)
from .libraries import (
    Library,
    build_firedrake_kernels_here,
    compile_listeners,
    library,
    petsc_library,
    wait_for_builds,
)
from .operations import (
    ByState,
    OperationBlock,
    Seeds,
    TapedState,
    cofunction,
    constant_values,
    forget_history,
    holding,
    keep_values,
    sum_over_nodes,
)
from .plex import (
    cell_facets,
    cell_vertices,
    corners_in_plex_order,
    distribute,
    facet_sums,
    mark_facets,
    mesh_from_plex,
    partition_graph,
    partitioner_takes_weights,
    plex_from_cells,
    refine_marked,
    vertex_positions,
)
from .readings import Reading, Source
from .tape import (
    NO_SECOND_DERIVATIVE,
    NOT_THROUGH_CURVATURE,
    CutFunction,
    Origin,
    Recipe,
    note_untaped_change,
    note_untaped_use,
    refuse,
    taped_functional,
    untaped_change,
)
from .values import (
    assign,
    assign_each,
    assign_sparse,
    assign_with_halo,
    constant_value,
    editing,
    read,
    reduce_halo,
    row_type,
    set_constant,
    update_halo,
)

check_scalars()
build_firedrake_kernels_here()
forgive_damaged_pickles()
