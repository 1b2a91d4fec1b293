"""Patches for the geomdl library: its surface objects and its JSON. Both list control points with v running fastest."""

import json
from collections.abc import Iterator
from typing import Any

from ..brep.brep import Brep


def geomdl_surfaces(brep: Brep) -> list[Any]:
    from geomdl import NURBS, BSpline

    surfaces = []
    for patch in brep.patches:
        surface = BSpline.Surface() if patch.weights is None else NURBS.Surface()
        surface.degree_u, surface.degree_v = patch.u.degree, patch.v.degree
        surface.set_ctrlpts([point for row in patch.net.tolist() for point in row], patch.u.size, patch.v.size)
        surface.knotvector_u, surface.knotvector_v = list(patch.u.knots), list(patch.v.knots)
        surfaces.append(surface)
    return surfaces


def geomdl_json(brep: Brep, name: str) -> Iterator[str]:
    """What `geomdl.exchange.import_json` reads, one patch a line."""
    yield f'{{"shape": {{"type": "surface", "count": {len(brep.patches)}, "data": [\n'
    for number, patch in enumerate(brep.patches):
        weights = {} if patch.weights is None else {"weights": patch.weights.ravel().tolist()}
        record = {
            "type": "spline",
            "name": f"{name} {number}",
            "rational": patch.weights is not None,
            "dimension": 3,
            "degree_u": patch.u.degree,
            "degree_v": patch.v.degree,
            "knotvector_u": patch.u.knots,
            "knotvector_v": patch.v.knots,
            "size_u": patch.u.size,
            "size_v": patch.v.size,
            "control_points": {"points": patch.points.reshape(-1, 3).tolist(), **weights},
        }
        yield (",\n" if number else "") + json.dumps(record)
    yield "\n]}}\n"
