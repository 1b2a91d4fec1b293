"""From a T-mesh to the quads of a cage."""

import numpy as np

from ...arrays import Ints, record
from ...errors import StuckError
from .cross_field import CrossField
from .fans import Fans
from .gluing import glue, lay_grids
from .knots import untie_knots
from .mending import mend_cage
from .quad_cage import QuadCage, subdivide_polygons
from .quantisation import Quantiser
from .separation import Separations, find_separations
from .t_mesh import TMesh
from .validity import find_faults

_MOST_SEPARATIONS = 40  # rounds
_GROWTH = 2  # of all counts together; a fault that more quads do not mend would ask for ever more
_FRESH_SOLVES = 3  # rounds that solve anew; later ones only add strips
_FINER = 1.3  # times the quads that a side had, and then one more
_WORTH_A_STRIP = 0.25  # the length of a side, in quads


@record
class Quantisation:
    """A cage with the counts that it was made from."""

    t_mesh: TMesh
    quantiser: Quantiser
    separations: Separations
    counts: Ints
    cage: QuadCage


def quantise(field: CrossField, fans: Fans, t_mesh: TMesh) -> Quantisation:
    """Count out the quads and glue them. Raises StuckError if no count keeps the topology and the curves."""
    separations, quantiser = Separations.along_sides(t_mesh), Quantiser(t_mesh)
    return _glue_validly(field, fans, t_mesh, quantiser, separations, quantiser.solve(separations), _FRESH_SOLVES)


def add_strips(field: CrossField, fans: Fans, earlier: Quantisation, cells: Ints) -> Quantisation:
    """Lead more strips of quads through these cells, both ways, and leave all other counts. Raises StuckError."""
    t_mesh, quantiser = earlier.t_mesh, earlier.quantiser
    sides = t_mesh.side_arcs[(4 * cells[:, None] + np.arange(4)).ravel()]
    sides = sides[np.flatnonzero(sides @ t_mesh.arc_lengths > _WORTH_A_STRIP)]
    separations = earlier.separations | Separations(sides, (_FINER * (sides @ earlier.counts)).astype(np.int64) + 1)
    return _glue_validly(
        field, fans, t_mesh, quantiser, separations, quantiser.separate(earlier.counts, separations), 0
    )


def _glue_validly(
    field: CrossField,
    fans: Fans,
    t_mesh: TMesh,
    quantiser: Quantiser,
    separations: Separations,
    counts: Ints,
    fresh_solves: int,
) -> Quantisation:
    network, mesh = field.network, field.network.features.mesh
    most = _GROWTH * counts.sum()
    for round_number in range(1, _MOST_SEPARATIONS):
        if counts.sum() > most:
            break
        grids = lay_grids(t_mesh, counts, mesh)
        polygons = glue(grids)
        is_broken, is_poor, is_six = find_faults(network, fans, t_mesh, grids, polygons)
        more = find_separations(network, fans, t_mesh, counts, grids, is_broken, is_poor, is_six)
        if not len(more.least) and not is_broken.any():
            cage = untie_knots(mend_cage(subdivide_polygons(network, t_mesh, counts, grids, polygons)))
            return Quantisation(t_mesh, quantiser, separations, counts, cage)
        separations |= more
        counts = (
            quantiser.solve(separations) if round_number < fresh_solves else quantiser.separate(counts, separations)
        )
    faults = mesh.vertices[is_broken[grids.point_class[: len(mesh.vertices)]]]
    raise StuckError("The quads could not be made to keep the topology: try another seed", faults)
