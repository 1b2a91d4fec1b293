"""The mesh without its struts. Where one was, a collar leads from the mesh to the end of its loft."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints, norm
from ..features.features import Features
from ..mesh.chains import chains, places_along
from ..mesh.connectivity import components
from ..mesh.strips import zipped
from ..prepare.surface import Surface
from .beams import AROUND, Beams, Strut, enclosed
from .sections import Caster, across


def hollowed(features: Features, beams: Beams) -> tuple[Features, Beams]:
    """The rest, and the beams with their rings on it. A strut is dropped if it is no plain tube after all."""
    features, ring_of = _with_limits(features, beams.struts)
    surface = features.surface
    on_ring = np.where(np.equal(*ring_of[surface.edges.T]), ring_of[surface.edges[:, 0]], -1)
    ring_at = on_ring[surface.edge_of[surface.twins[:, 0]]]
    piece = components(surface.twins[ring_at < 0] // 3, len(surface.faces))
    points, faces, struts, rings, gone, held = [surface.vertices], [], [], [], [], features.held
    for number, strut in enumerate(beams.struts):
        loops = [chains(surface.edges[on_ring == 2 * number + end]) for end in (0, 1)]
        if any(len(loop) != 1 or loop[0][0][0] != loop[0][0][-1] for loop in loops):
            continue
        limits = [loop[0][0][:-1] for loop in loops]
        beside = np.intersect1d(*(piece[surface.twins[ring_at == 2 * number + end] // 3] for end in (0, 1)))
        middle = strut.axis[len(strut.axis) // 2]
        tube = min(
            beside, key=lambda one: norm(surface.vertices[surface.faces[piece == one]] - middle).min(), default=-1
        )
        own = Surface(surface.vertices, surface.faces[piece == tube])
        if tube < 0 or not _is_tube(own, np.concatenate(limits)) or held[own.faces].any():
            continue
        ends, ring = strut.loft(2), sum(map(len, points)) + np.arange(2 * AROUND).reshape(2, AROUND)
        start, end = (_from_first(surface.vertices, limits[k], ends[k]) for k in (0, 1))
        even = np.arange(AROUND) / AROUND
        faces += [zipped(*start, ring[0], even), zipped(ring[1], even, *end)]
        points.append(ends.reshape(-1, 3))
        struts.append(strut)
        rings.append(ring)
        gone.append(tube)

    kept = ~np.isin(piece, gone)
    rest = Surface(np.concatenate(points), np.concatenate([surface.faces[kept], *faces]))
    renumbered = np.cumsum(rest.marked(rest.faces)) - 1
    shape_of = np.pad(features.shape_of[kept], (0, sum(map(len, faces))), constant_values=-1)
    features = Features(rest.compact(), features.shapes, shape_of, renumbered[features.creases])
    return features, replace(beams, struts=tuple(struts), rings=renumbered[np.array(rings)] if rings else None)


def _with_limits(features: Features, struts: tuple[Strut, ...]) -> tuple[Features, Ints]:
    """With the planes at both ends of each strut cut into it, and for each vertex the number of its plane or -1."""
    surface = features.surface
    caster, shares, limit_of = Caster(surface), np.full(len(surface.edges), np.nan), np.full(len(surface.edges), -1)
    for number, strut in enumerate(struts):
        for end, (centre, direction) in enumerate(zip(strut.limits, strut.directions, strict=True)):
            faces = caster.cast(centre[None], direction[None], across(direction)[None], np.array([strut.radius])).face
            edges = surface.edge_of.reshape(-1, 3)[faces].ravel()
            a, b = (surface.vertices[surface.edges[edges].T] - centre) @ direction
            cut = (a > 0) != (b > 0)
            # Beside a crotch the plane also grazes the next branch.
            outline = components(edges[cut].reshape(-1, 2), len(shares))[edges]
            cut &= outline == np.bincount(outline[cut], minlength=1).argmax()
            shares[edges[cut]], limit_of[edges[cut]] = (a[cut] / (a - b)[cut]).clip(0.03, 0.97), 2 * number + end
    return features.divided(shares)[0], np.r_[np.full(len(surface.vertices), -1), limit_of[limit_of >= 0]]


def _is_tube(piece: Surface, limits: Ints) -> bool:
    euler = len(np.unique(piece.faces)) - len(piece.edges) + len(piece.faces)
    return euler == 0 and np.array_equal(np.flatnonzero(piece.on_border), np.sort(limits))


def _from_first(vertices: Floats, loop: Ints, section: Floats) -> tuple[Ints, Floats]:
    """The loop, running as the section does and from beside its first point, and each vertex's share of the way."""
    loop = loop[:: 1 if enclosed(vertices[loop]) @ enclosed(section) > 0 else -1]
    loop = np.roll(loop, -norm(vertices[loop] - section[0]).argmin())
    places = places_along(vertices[np.append(loop, loop[0])])
    return loop, places[:-1] / places[-1]
