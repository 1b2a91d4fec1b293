"""Areas, volumes and samples of a solid's faces, by Gauss quadrature over the patches that cover them."""

from collections import defaultdict
from functools import lru_cache
from math import degrees
from typing import assert_never

import numpy as np

from ..arrays import TINY, Floats, Ints, cross, dot, norm, record, sum_by, triple
from ..brep.basis import Basis
from ..brep.patch import Patch, evaluate_grid
from ..brep.primitives import Cylinder, Plane
from ..brep.revolved import Cone, Sphere, Torus
from ..report import ExactFace
from ..solid.surfaces import Elementary
from .deviations import sample_by_area

_RATIONAL_ORDER = 6  # points in a span; a quarter of a circle then comes out to eight digits


@record
class CoverIntegrals:
    """By face, apart from the samples."""

    areas: Floats
    centres: Floats  # (F, 3)
    volumes: Floats  # of the cone from the origin, so that those of a closed shell add up to its own
    samples: Floats  # (N, 3) spread by area
    sample_faces: Ints
    sample_weights: Floats  # about one


def integrate_cover(patches: tuple[Patch, ...], face_of: Ints, face_count: int, samples: int) -> CoverIntegrals:
    """Integrate over the patches, and draw stratified samples from the cells of the quadrature, with a fixed seed."""
    members = defaultdict(list)
    for number, patch in enumerate(patches):
        members[patch.u, patch.v, patch.weights is not None].append(number)
    groups = []
    totals = np.zeros((len(patches), 5))
    for (u, v, is_rational), numbers in members.items():
        nets = np.array([patches[number].net for number in numbers])
        (in_u, slope_u, weights_u, _), (in_v, slope_v, weights_v, _) = _rule(u, is_rational), _rule(v, is_rational)
        points, normals = _frames(
            *(evaluate_grid(nets, *by) for by in ((in_u, in_v), (slope_u, in_v), (in_u, slope_v)))
        )
        weights = np.outer(weights_u, weights_v)
        cells = norm(normals) * weights
        totals[numbers, 0] = cells.sum(axis=(1, 2))
        totals[numbers, 1] = (dot(points, normals) * weights).sum(axis=(1, 2)) / 3
        totals[numbers, 2:] = np.einsum("puv,puvk->pk", cells, points)
        groups.append(((u, v), is_rational, face_of[numbers], nets, cells))

    random = np.random.default_rng(0)
    chosen = sample_by_area(np.concatenate([cells.ravel() for *_, cells in groups]), random, samples)
    firsts = np.cumsum([0, *(cells.size for *_, cells in groups)])
    drawn = []
    for (bases, is_rational, faces, nets, cells), first, own in zip(
        groups, firsts, np.split(chosen, np.searchsorted(chosen, firsts[1:-1])), strict=False
    ):
        if len(own):
            member, *cell = np.unravel_index(own - first, cells.shape)
            rules = [_rule(basis, is_rational) for basis in bases]
            widths = [rule[2][k] for rule, k in zip(rules, cell, strict=True)]
            uv = [rule[3][k] + random.random(len(k)) * w for rule, k, w in zip(rules, cell, widths, strict=True)]
            points, normals = _scattered(bases, nets, member, uv)
            drawn.append((points, faces[member], norm(normals) * widths[0] * widths[1] / (cells[member, *cell] + TINY)))
    totals = sum_by(face_of, totals, face_count)
    centres = totals[:, 2:] / (totals[:, :1] + TINY)
    return CoverIntegrals(totals[:, 0], centres, totals[:, 1], *map(np.concatenate, zip(*drawn, strict=True)))


def describe_face(surface: Elementary, area: float, centre: Floats, rim: Floats, patches: tuple[int, ...]) -> ExactFace:
    """Describe a face by its surface, its area, its centroid and points (N, 3) that include those of its outline."""
    kind, diameter, angle, tube = surface.kind, None, None, None
    match surface:
        case Plane():
            pass
        case Cylinder():
            kind, diameter = "hole" if surface.hole else "boss", 2 * surface.radius
            centre = centre - surface.spokes(centre)
        case Cone():
            diameter, angle = (
                2 * float(norm(cross(rim - surface.point, surface.axis)).max()),
                degrees(2 * surface.angle),
            )
            centre = surface.point + (centre - surface.point) @ surface.axis * surface.axis
        case Sphere():
            centre, diameter = surface.point, 2 * surface.radius
        case Torus():
            centre, diameter, tube = surface.point, 2 * surface.radius, 2 * float(surface.tube)
        case _:
            assert_never(surface)
    return ExactFace(
        kind=kind,
        centre=triple(centre),
        direction=triple(surface.axis),
        area=area,
        diameter=None if diameter is None else float(diameter),
        patches=patches,
        angle_degrees=angle,
        tube_diameter=tube,
    )


@lru_cache(maxsize=256)
def _rule(basis: Basis, is_rational: bool) -> tuple[Floats, Floats, Floats, Floats]:
    """The functions and their slopes at Gauss's points, the weights, and where the cell of each point starts."""
    t, weights = basis.quadrature(_RATIONAL_ORDER if is_rational and basis.degree > 1 else basis.degree + 2)
    return basis.at(t), basis.at(t, 1), weights, np.cumsum(weights) - weights


def _frames(value: Floats, along_u: Floats, along_v: Floats) -> tuple[Floats, Floats]:
    """The points and Su x Sv, from the value and the derivatives of a net that may be homogeneous."""
    if value.shape[-1] == 3:
        return value, cross(along_u, along_v)
    points = value[..., :3] / value[..., 3:]
    du, dv = (slope[..., :3] - slope[..., 3:] * points for slope in (along_u, along_v))
    return points, cross(du, dv) / value[..., 3:] ** 2


def _scattered(bases: tuple[Basis, Basis], nets: Floats, member: Ints, uv: list[Floats]) -> tuple[Floats, Floats]:
    (i, in_u), (j, in_v) = (basis.window(t) for basis, t in zip(bases, uv, strict=True))
    slope_u, slope_v = (basis.window(t, 1)[1] for basis, t in zip(bases, uv, strict=True))
    near = nets[member[:, None, None], i[:, :, None], j[:, None]]
    row, slope_row = (np.einsum("ni,nijk->njk", by, near) for by in (in_u, slope_u))
    return _frames(*(np.einsum("nj,njk->nk", *pair) for pair in ((in_v, row), (in_v, slope_row), (slope_v, row))))
