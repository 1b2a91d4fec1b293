"""From a T-mesh to the quads of a cage."""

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


def quantise(field: CrossField, fans: Fans, t_mesh: TMesh) -> QuadCage:
    """Count out the quads and glue them. Raises StuckError if no count keeps the topology and the curves."""
    network, mesh = field.network, field.network.features.mesh
    separations, quantiser = Separations.along_sides(t_mesh), Quantiser(t_mesh)
    counts = quantiser.solve(separations)
    most = _GROWTH * counts.sum()
    for round_number in range(1, _MOST_SEPARATIONS):
        if counts.sum() > most:
            break
        grids = lay_grids(t_mesh, counts, mesh)
        polygons = glue(grids)
        is_broken, is_poor, is_six = find_faults(network, fans, t_mesh, grids, polygons)
        more = find_separations(network, fans, t_mesh, counts, grids, is_broken, is_poor, is_six)
        if not len(more.least) and not is_broken.any():
            return untie_knots(mend_cage(subdivide_polygons(network, t_mesh, counts, grids, polygons)))
        separations |= more
        counts = (
            quantiser.solve(separations) if round_number < _FRESH_SOLVES else quantiser.separate(counts, separations)
        )
    faults = mesh.vertices[is_broken[grids.point_class[: len(mesh.vertices)]]]
    raise StuckError("The quads could not be made to keep the topology: try another seed", faults)
