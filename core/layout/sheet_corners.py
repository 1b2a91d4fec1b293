"""The four vertices on a disk's border that make the least distorted square of it."""

from itertools import combinations

import numpy as np

from ..arrays import TINY, Floats, Ints, cross, cross_2d, dot, norm, unit
from ..brep.patch import SQUARE
from ..features.facets import SHARP, Facets
from ..mesh.chains import places_along
from ..prepare.surface import Surface
from .projections import cotangents, relaxed
from .rim import rim_corners, rim_loops

_EVEN, _SHARP = 24, 8  # candidates
_PROBES = 300
_MOST_UNEVEN = 2.0  # opposite sides, in length
_CORNER_WORTH = 0.15  # for a radian of turn, beside the mean distortion


def best_corners(surface: Surface) -> Ints:
    """Counter-clockwise. The harmonic map is linear in the border's, so one solve serves every choice."""
    loop, (sharp, angles) = rim_loops(surface.faces)[0], rim_corners(surface.vertices, surface.faces)
    order = np.argsort(angles)[:_SHARP]
    loop = np.roll(loop, -np.isin(loop, sharp[order[:1]]).argmax())
    places = places_along(surface.vertices[np.append(loop, loop[0])])
    even = np.rint(np.interp(np.arange(_EVEN) / _EVEN, places / places[-1], np.arange(len(places)))).astype(np.int64)
    stops = np.union1d(even % len(loop), np.flatnonzero(np.isin(loop, sharp[order])))
    at, length = places[stops], places[-1]
    hats = np.zeros((len(surface.vertices), len(stops)))
    hats[loop] = np.column_stack([np.interp(places[:-1], at, one, period=length) for one in np.eye(len(stops))])
    hats = relaxed(cotangents(surface), hats, ~surface.on_border)

    turn = np.zeros(len(surface.vertices))
    turn[sharp] = (np.pi - angles).clip(-1.0, np.pi / 2)
    fours = np.array(list(combinations(range(len(stops)), 4)))
    sides = np.diff(at[fours], append=at[fours[:, :1]] + length) + TINY
    uneven, turns = np.abs(np.log(sides[:, :2] / sides[:, 2:])).max(axis=1), turn[loop[stops[fours]]].sum(axis=1)
    likely = (uneven <= max(np.log(_MOST_UNEVEN), uneven.min())) | (turns > max(np.quantile(turns, 0.99), 0.0))
    fours, sides, turns = fours[likely], sides[likely], turns[likely]
    gone = (at - at[fours[:, :1]]) % length
    shares = ((gone[..., None] - (np.cumsum(sides, axis=1) - sides)[:, None]) / sides[:, None]).clip(0, 1)
    border = np.moveaxis(shares @ (np.roll(SQUARE, -1, axis=0) - SQUARE), 2, 0)
    u, v = (border @ _slopes(surface, hats)).reshape(2, len(fours), -1, 2)
    areas = np.abs(cross_2d(u, v)) + 1e-9
    stretch = np.abs(np.log(areas * surface.areas.sum())).mean(axis=1)
    shear = np.arctan2(np.abs(dot(u, v)), areas).mean(axis=1)
    return loop[
        stops[fours[(stretch + shear + _ridges_askew(surface, hats, border, sides) - _CORNER_WORTH * turns).argmin()]]
    ]


def _ridges_askew(surface: Surface, hats: Floats, border: Floats, sides: Floats) -> Floats | float:
    """A spline follows a ridge with few control points only along a parameter line."""
    facets = Facets(surface)
    bent = np.cumsum(facets.lengths * np.abs(facets.bends) * (np.abs(facets.bends) > SHARP))
    if not bent.any():
        return 0.0
    start, end = facets.ends[np.searchsorted(bent, (np.arange(_PROBES) + 0.5) / _PROBES * bent[-1])].T
    along_u, along_v = border @ (hats[end] - hats[start]).T * (sides[:, :2] + sides[:, 2:]).T[..., None]
    return (2 * np.abs(along_u * along_v) / (along_u**2 + along_v**2 + TINY)).mean(axis=1) * min(bent[-1], 2.0)


def _slopes(surface: Surface, values: Floats) -> Floats:
    """(K, 2 N) the gradients of K functions on faces that are spread by area."""
    shares = (np.arange(_PROBES) + 0.5) / _PROBES
    faces = surface.faces[np.searchsorted(np.cumsum(surface.areas), shares * surface.areas.sum())]
    a, b = (surface.vertices[faces[:, k]] - surface.vertices[faces[:, 0]] for k in (1, 2))
    along = (values[faces[:, 1]] - values[faces[:, 0]]).T / norm(a)
    across = ((values[faces[:, 2]] - values[faces[:, 0]]).T - along * dot(b, unit(a))) / norm(cross(b, unit(a)))
    return np.stack([along, across], axis=-1).reshape(len(along), -1)
