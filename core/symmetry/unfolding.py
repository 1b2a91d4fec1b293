"""The layout and the previews of a sector, reflected until they cover the whole part.

Each plane doubles them. Quad q of copy g is quad g Q + q, and the sector's corners keep their numbers.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from ..arrays import Bools, Floats, Ints, sum_by
from ..brep.blocks import inner_sides
from ..brep.face_tags import FaceTags
from ..brep.topology import QuadTopology
from ..layout.aligned.cage_layout import CageLayout
from ..layout.aligned.previews import FieldPreview
from ..layout.kept_features import Omissions
from ..layout.method import Draft, Preview, Previews
from ..layout.patch_map import show_halves
from ..layout.stages import Layout, Regions
from ..mesh.closest import ClosestPoints
from ..mesh.connectivity import components, next_half_edge
from ..mesh.facing import CurvePoints
from ..mesh.geometry import area_vectors
from ..mesh.mirrors import Mirrors
from .averaging import is_symmetric_primitive
from .sector import Sector

_TURNED = [0, 3, 2, 1]  # the corners of a quad's image, whose u and v change places
_ONE_PLACE = 0.02  # of the longest side: a feature nearer to a plane is named once
_STRAIGHT = np.radians(25)  # a curve that turns by less than twice this at a plane runs straight on


def unfold_draft(draft: Draft, sector: Sector) -> Draft:
    """Return the draft of the whole part. Its tiles can be looked at, but no run can go on from them."""
    layout, mirrors = unfold_layout(draft.layout, sector), sector.whole.mirrors
    previews = Previews.changed(draft.previews, lambda preview: reduce(_doubled_preview, mirrors.each(), preview))
    if layout.tags.block_of is not None:  # then the triangles are halves of patches, which may span a plane
        previews = previews.with_more(triangles=lambda: show_halves(layout))
    return Draft(layout=replace(layout, omissions=_unfolded_omissions(layout.omissions, sector)), previews=previews)


def _unfolded_omissions(omissions: Omissions, sector: Sector) -> Omissions:
    """What was dropped from the sector is lost in every copy."""
    dropped = omissions.dropped[len(sector.kept.omissions.dropped) :]
    for mirror in sector.whole.mirrors.each():
        apart = (one for one in dropped if abs(mirror.heights(one.point)[0]) > _ONE_PLACE)
        dropped += tuple(replace(one, point=mirror.image(one.point)) for one in apart)
    return replace(omissions, dropped=sector.kept.omissions.dropped + dropped, rounded=sector.rounded)


def unfold_layout(layout: Layout, sector: Sector) -> Layout:
    """Return the layout of the whole part. Primitives and blocks that run on across a plane are merged there."""
    mirrors = sector.whole.mirrors
    plane_of, is_sharp = _sides_on_planes(layout, sector)
    layout = replace(layout, cuts=None, tags=replace(layout.tags, creases=layout.tags.creases | is_sharp))
    on_planes = np.column_stack([_ends(layout.topology, plane_of == one) for one in range(len(mirrors.normals))])
    on_rim = _ends(layout.topology, (layout.topology.twin < 0) & (plane_of < 0))
    layout = replace(layout, fixed=layout.fixed & (on_rim | ~on_planes.any(axis=1)))
    if isinstance(layout, CageLayout):
        layout = _without_smooth_borders(layout, mirrors, plane_of, on_planes)
    for number, mirror in enumerate(mirrors.each()):
        layout = _doubled(layout, mirror, plane_of == number)
        plane_of = _with_image_sides(plane_of)
    is_joined = _ends(layout.topology, plane_of >= 0)
    if isinstance(layout, CageLayout):  # at a curve it has the angles of its chords, which its fitter reconciles
        is_joined &= ~_ends(layout.topology, layout.tags.curves(layout.topology))
    return replace(layout, angles=_reconciled_angles(layout, is_joined), mirrors=mirrors)


def _ends(topology: QuadTopology, halves: Bools) -> Bools:
    """(C,) the corners at either end of these half-edges."""
    return np.bincount(topology.quads.ravel(), halves | np.roll(halves.reshape(-1, 4), 1, axis=1).ravel()) > 0


def _sides_on_planes(layout: Layout, sector: Sector) -> tuple[Ints, Bools]:
    """The plane (4 Q,) on which each half-edge lies, or -1, and those on which the whole part has a crease."""
    mirrors, twin, primitives = sector.whole.mirrors, layout.topology.twin, layout.tags.primitives
    border = np.flatnonzero(twin < 0)
    plane_of, is_sharp = np.full(len(twin), -1), np.zeros(len(twin), dtype=bool)
    if not len(border):
        return plane_of, is_sharp
    ends = layout.vertices[layout.sites[layout.corners.ravel()[np.stack([border, next_half_edge(border, 4)])]]]
    distances = np.abs(mirrors.heights(ends)).max(axis=0)
    plane_of[border] = distances.argmin(axis=1)
    if len(sector.rim):
        from_rim = ClosestPoints(sector.mesh.vertices, sector.rim[:, [0, 1, 1]]).find(ends.reshape(-1, 3)).distance
        is_on_plane = distances.min(axis=1) < 1e-9
        plane_of[border[~is_on_plane & (from_rim.reshape(2, -1).max(axis=0) < distances.min(axis=1))]] = -1
    is_sharp[border] = sector.along_creases(ends.mean(axis=0))
    runs_on = np.array(
        [[*(is_symmetric_primitive(one, mirror) for one in primitives), True] for mirror in mirrors.each()]
    )
    primitive_of = np.repeat(layout.tags.primitive_of, 4)
    is_sharp = np.where(primitive_of < 0, is_sharp, ~runs_on[plane_of, primitive_of])
    return plane_of, is_sharp & (plane_of >= 0)


def _without_smooth_borders(layout: CageLayout, mirrors: Mirrors, plane_of: Ints, on_planes: Bools) -> CageLayout:
    """The cage without the curves and corners that only the cut has made."""
    topology, points = layout.topology, layout.vertices[layout.sites]
    curve_of = np.where((plane_of >= 0) & ~layout.tags.creases, -1, layout.curve_of)
    is_curve = curve_of[topology.edge_half] >= 0
    halves, ends = np.repeat(topology.edge_half[is_curve], 2), topology.edge_ends[is_curve].ravel()
    images = 2.0 ** (on_planes.sum(axis=1)[ends] - (plane_of[halves] >= 0))
    ways = np.bincount(ends, images, len(points))
    is_corner = np.where(on_planes.any(axis=1), (ways > 2) | (layout.is_corner & (ways == 2)), layout.is_corner)
    if len(across := np.flatnonzero((images == 2) & (ways[ends] == 2))):
        curves = CurvePoints(layout.segments, layout.segment_curve)
        tangents = curves.find(points[ends[across]], curve_of[halves[across]])[1]
        squareness = (np.abs(tangents @ mirrors.normals.T) * on_planes[ends[across]]).max(axis=1)
        is_corner[ends[across]] = squareness < np.cos(_STRAIGHT)
    # The volume under an open shell is taken about the origin, and the planes add none to that about their point.
    shell_of = topology.shell_of[layout.labels]
    outward = sum_by(shell_of, area_vectors(layout.vertices, layout.faces), len(layout.volumes))
    return replace(layout, curve_of=curve_of, is_corner=is_corner, volumes=layout.volumes - outward @ mirrors.point / 3)


def _with_image_sides(values: np.ndarray) -> np.ndarray:
    """The values of the half-edges (4 Q,) followed by those of their images."""
    return np.concatenate([values, values.reshape(-1, 4)[:, ::-1].ravel()])


def _image_numbers(is_shared: Bools) -> Ints:
    """The number of each thing's image: its own if that is shared, and else a new one."""
    return np.where(is_shared, np.arange(len(is_shared)), len(is_shared) + np.cumsum(~is_shared) - 1)


def _doubled_mesh(regions: Regions, mirror: Mirrors, is_shared: Bools) -> Regions:
    """The regions and their images, whose meshes are joined at the shared vertices."""
    image = _image_numbers(is_shared)
    vertices = regions.vertices - (mirror.heights(regions.vertices) * is_shared[:, None]) @ mirror.normals
    return Regions(
        np.concatenate([vertices, mirror.image(vertices[~is_shared])]),
        np.concatenate([regions.faces, image[regions.faces[:, ::-1]]]),
        np.concatenate([regions.labels, regions.labels + regions.labels.max() + 1]),
        np.concatenate([regions.sites, image[regions.sites[~is_shared[regions.sites]]]]),
        omissions=regions.omissions,
    )


def _doubled_preview(preview: Preview, mirror: Mirrors) -> Preview:
    if isinstance(preview, Regions):
        return _doubled_mesh(preview, mirror, np.abs(mirror.heights(preview.vertices)[:, 0]) < 1e-9)
    assert isinstance(preview, FieldPreview)
    strokes, points = (np.concatenate([one, mirror.image(one)]) for one in (preview.strokes, preview.singularities))
    return FieldPreview(strokes, points, np.tile(preview.valences, 2))


def _doubled(layout: Layout, mirror: Mirrors, on_plane: Bools) -> Layout:
    """The layout joined to its image along the half-edges `on_plane`."""
    topology, count = layout.topology, len(on_plane)
    is_shared = _ends(topology, on_plane)
    corner = _image_numbers(is_shared)
    twin = np.where(on_plane, count + (np.arange(count) ^ 3), topology.twin)
    image_twin = np.where(twin < 0, -1, (count + (twin ^ 3)) % (2 * count)).reshape(-1, 4)[:, ::-1]
    whole = QuadTopology(
        np.concatenate([topology.quads, corner[topology.quads[:, _TURNED]]]), np.append(twin, image_twin)
    )

    u, v = np.moveaxis(layout.uv, -1, 0)
    on_side = (np.stack([v, 1 - u, 1 - v, u], axis=-1) < 1e-9) & on_plane.reshape(-1, 4)[layout.labels, None]
    is_joined = np.bincount(layout.faces.ravel(), on_side.any(axis=-1).ravel(), len(layout.vertices)) > 0
    regions = _doubled_mesh(layout, mirror, is_joined)
    site = _image_numbers(is_joined[layout.sites])
    doubled = replace(
        layout,
        vertices=regions.vertices,
        faces=regions.faces,
        labels=regions.labels,
        sites=regions.sites,
        corners=np.concatenate([layout.corners, site[layout.corners[:, _TURNED]]]),
        uv=np.concatenate([layout.uv, layout.uv[:, ::-1, ::-1]]),
        topology=whole,
        tags=_doubled_tags(layout.tags, mirror, on_plane),
        angles=np.r_[layout.angles, layout.angles.reshape(-1, 4)[:, _TURNED].ravel()],
        fixed=np.r_[layout.fixed, layout.fixed[~is_shared]],
    )
    if not (isinstance(layout, CageLayout) and isinstance(doubled, CageLayout)):
        return doubled
    curves = layout.segment_curve.max(initial=0) + 1
    curve_of = _with_image_sides(layout.curve_of)
    curve_of[count:] += curves * (curve_of[count:] >= 0)
    firsts = np.unique(topology.shell_of, return_index=True)[1]
    shells = whole.shell_of[np.r_[firsts, firsts + count // 4]]
    return replace(
        doubled,
        tags=replace(doubled.tags, block_of=_doubled_blocks(layout, whole, on_plane)),
        is_corner=np.r_[layout.is_corner, layout.is_corner[~is_shared]],
        pinned=np.union1d(layout.pinned, corner[layout.pinned]),
        paint=np.r_[layout.paint, layout.paint[~is_shared]],
        side_lengths=np.concatenate([layout.side_lengths, layout.side_lengths[:, ::-1]]),
        curve_of=curve_of,
        segments=np.concatenate([layout.segments, mirror.image(layout.segments)]),
        segment_curve=np.r_[layout.segment_curve, layout.segment_curve + curves],
        target_vertices=np.concatenate([layout.target_vertices, mirror.image(layout.target_vertices)]),
        target_faces=np.concatenate([layout.target_faces, layout.target_faces[:, ::-1] + len(layout.target_vertices)]),
        target_is_exact=np.tile(layout.target_is_exact, 2),
        volumes=np.bincount(shells, np.tile(layout.volumes, 2)).astype(np.float64),
        cells=2 * layout.cells,
    )


def _doubled_tags(tags: FaceTags, mirror: Mirrors, on_plane: Bools) -> FaceTags:
    runs_on = np.repeat(tags.primitive_of, 4)[on_plane & ~tags.creases]
    is_shared = np.isin(np.arange(len(tags.primitives)), runs_on)
    images = (
        one.placed(mirror.matrix(1)) for one, shared in zip(tags.primitives, is_shared, strict=True) if not shared
    )
    return replace(
        tags,
        primitives=(*tags.primitives, *(one for one in images if one)),
        primitive_of=np.r_[tags.primitive_of, np.append(_image_numbers(is_shared), -1)[tags.primitive_of]],
        creases=_with_image_sides(tags.creases),
    )


def _doubled_blocks(layout: CageLayout, whole: QuadTopology, on_plane: Bools) -> Ints:
    """A block joins its image if they meet along one side and nowhere else, and are one spline there."""
    topology, block_of = layout.topology, layout.tags.block_of
    assert block_of is not None
    corners, own, count = topology.quads.ravel(), np.repeat(block_of, 4), block_of.max() + 1
    is_regular = whole.valence == np.where(_ends(whole, whole.twin < 0), 2, 4)
    is_special = layout.is_corner | ~is_regular[: len(layout.is_corner)]
    is_special[layout.pinned] = True
    touches = _ends(topology, on_plane)[corners]
    points = np.bincount(np.unique(own[touches] << 32 | corners[touches]) >> 32, minlength=count)
    is_outer = ~inner_sides(topology, block_of)
    at_corner = touches & is_outer & is_outer[next_half_edge(np.arange(len(own)), 4, 3)]
    edges, turns, obstacles = (
        np.bincount(own, one)
        for one in (on_plane, at_corner, (on_plane & layout.tags.creases) | (touches & is_special[corners]))
    )
    is_shared = (points == edges + 1) & (edges > 0) & (turns == 2) & (obstacles == 0)
    return np.r_[block_of, _image_numbers(is_shared)[block_of]]


def _reconciled_angles(layout: Layout, on_planes: Bools) -> Floats:
    """The angles with the rules of `Layout` restored on the planes, where two sectors of a corner have become one."""
    topology, corners = layout.topology, layout.topology.quads.ravel()
    inner = np.flatnonzero(~layout.tags.curves(topology))
    sector = components(np.column_stack([inner, next_half_edge(topology.twin[inner], 4)]), len(corners))
    first = np.unique(sector, return_index=True)[1]
    corner, filled, is_flat = corners[first], np.bincount(sector, layout.angles), layout.tags.flat[first // 4]
    is_free, on_rim = layout.tags.primitive_of[first // 4] < 0, _ends(topology, topology.twin < 0)[corner]

    def at_corner(values: Bools | None = None) -> Floats:
        return np.bincount(corner, values)[corner]

    is_straight = (np.abs(filled - np.pi) < _STRAIGHT) & ~is_flat
    runs_on = (at_corner() == 2) & ~on_rim & (at_corner(is_straight | is_free) > 0)
    wanted = np.where(runs_on | (is_straight & (at_corner(is_straight) == 1)), np.pi, filled)
    wanted[(at_corner() == 1) & ~on_rim] = 2 * np.pi
    return np.where(on_planes[corners], (wanted / np.bincount(sector))[sector], layout.angles)
