"""From a mended mesh to its solid of trimmed faces, if it is a designed one."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Bools, Ints, max_by
from ..errors import MeshError
from ..mesh.connectivity import components
from ..mesh.triangle_mesh import TriangleMesh
from ..prepare.noise import find_noise
from ..prepare.survey import has_stairs
from .curved_faces import FREE_FORM_AREA, estimate_free_form
from .facets import Facets, find_facets, find_flatness
from .segmentation import MOST_FACETS, Segmentation
from .segmenting import SHALLOW, segment_facets
from .smooth_facets import SmoothFacets

if TYPE_CHECKING:
    from .joining import Recovery

MOST_KEPT_FACETS = 20_000
_MOST_SEARCHED_FACETS = 150_000
_FREE_FORM_TRIANGLES = 2500  # fewer are quickly searched, and may be a few spline faces
_NEARLY_ALL = 0.75  # of the area
_FEW_FACETS = 100  # so many may stand for hard regions, or else as many for each true face as:
_FACETS_PER_FACE = 2
_TRUE_PLANE = 5  # triangles of a facet, which are more than a sample of a curved face has
_MOST_FACETED_AREA = 0.25
_SMALL_AREA = 0.1  # on so little of the part, any number may, up to MOST_FACETS
_COARSE_SHARE = 0.1  # of the area, on which the facets of such a model sag by more than the tolerance


def recover_solid(
    mesh: TriangleMesh, facets: str, tolerance: float, sharp: Ints, rounding: float = 0.0
) -> "Recovery | None":
    """Return the true faces of a manifold in the part's frame, or None if it is no designed mesh.

    `facets` is auto, keep or smooth, and `sharp` (K, 2) are the vertices of edges that no curved face may cross. Where
    an edge cannot be made, the triangles along it stay as facets, so that the faces stay. `rounding` is the step
    of the file's coordinates, if that is known.

    Raises MeshError if `facets` is keep and there are more than MOST_KEPT_FACETS.
    """
    if facets != "keep" and find_noise(mesh):
        return None
    flatness = find_flatness(mesh, rounding)
    # Any small enough patch of a dense skin is exact within the precision, so its faces would be sought for ever.
    if len(mesh.faces) > _MOST_SEARCHED_FACETS and (count := flatness.count_facets()) > _MOST_SEARCHED_FACETS:
        if facets == "keep":
            raise _too_many_to_keep(count)
        return None
    free_form = estimate_free_form(flatness, SHALLOW[facets], sharp)
    if free_form.triangles > _FREE_FORM_TRIANGLES and free_form.area > FREE_FORM_AREA:
        return None
    if facets != "keep" and has_stairs(mesh):
        return None
    smooth = SmoothFacets(find_facets(flatness), SHALLOW[facets], sharp)
    if facets == "keep" and len(smooth.facets.centres) > MOST_KEPT_FACETS:
        raise _too_many_to_keep(len(smooth.facets.centres))
    if free_form.area > _NEARLY_ALL and _is_one_skin(smooth):
        # No spline face covers it, so it is a design only if its facets are.
        everywhere = np.ones(len(mesh.faces), dtype=bool)
        if not (facets == "auto" and _is_low_polygon(smooth, everywhere, tolerance)):
            return None
    exact = segment_facets(smooth)
    is_low_polygon = facets == "auto" and _is_low_polygon(smooth, exact.surface_of < 0, tolerance)
    if not (is_low_polygon or exact.surfaces):
        return None

    # Most meshes have left by now, and need not wait for these to load.
    from .free_regions import fit_free_regions
    from .joining import join_faces

    found = fit_free_regions(exact, facets, tolerance, sharp)
    if not (is_low_polygon or _is_mostly_known(found, smooth.facets)):
        return None
    is_design = facets == "keep" or is_low_polygon
    if not is_design:
        # What is left would be facets. It may be several regions with a plane between them, or fit but for its rim.
        found = fit_free_regions(found.with_facets(smooth.facets, _TRUE_PLANE), facets, tolerance, sharp, False)
    return join_faces(found, smooth.facets, facets == "keep", is_design)


def _too_many_to_keep(count: int) -> MeshError:
    return MeshError(
        f"The mesh has {count:,} facets, and at most {MOST_KEPT_FACETS:,} can be kept as faces: "
        "decimate it, or set Facets (--facets) to auto"
    )


def _is_one_skin(smooth: SmoothFacets) -> bool:
    """Whether nearly all the area is one smooth sheet that cannot be laid flat, as it is closed or has handles."""
    areas = np.bincount(smooth.sheet_of, smooth.facets.areas)
    if areas.max() < _NEARLY_ALL * areas.sum():
        return False
    skin = smooth.facets.mesh.without(smooth.sheet_of[smooth.facets.facet_of] != areas.argmax())
    outline = skin.edges[skin.degree == 1]
    loops = len(np.unique(components(outline, len(skin.vertices))[outline]))
    return not loops or len(np.unique(skin.faces)) - len(skin.edges) + len(skin.faces) < 2 - loops


def _is_low_polygon(smooth: SmoothFacets, is_unknown: Bools, tolerance: float) -> bool:
    """Whether a smooth surface through the vertices of these triangles would leave the tolerance of their facets."""
    facets = smooth.facets
    unknown = np.unique(facets.facet_of[is_unknown])
    if not 0 < len(unknown) <= MOST_FACETS:
        return False
    turns = np.linalg.norm(np.diff(facets.normals[smooth.pairs], axis=1)[:, 0], axis=1)
    widths = facets.areas[smooth.pairs].mean(axis=1) / smooth.shared
    sags = max_by(smooth.pairs.ravel(), np.repeat(turns * widths / 4, 2), len(facets.areas))
    is_coarse = sags[unknown] > tolerance
    return bool(facets.areas[unknown] @ is_coarse > _COARSE_SHARE * facets.areas.sum())


def _is_mostly_known(found: Segmentation, facets: Facets) -> bool:
    areas = found.mesh.areas
    share = areas[found.surface_of < 0].sum() / areas.sum()
    most = MOST_FACETS if share <= _SMALL_AREA else max(_FEW_FACETS, _FACETS_PER_FACE * len(found.surfaces))
    return bool(share <= _MOST_FACETED_AREA) and len(np.unique(facets.facet_of[found.surface_of < 0])) <= most
