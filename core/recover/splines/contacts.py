"""The curves along which a region runs tangentially into its neighbours."""

import numpy as np
from scipy.interpolate import make_interp_spline

from ...arrays import Floats, dot, expand, max_by, record
from ...brep.basis import Basis
from ...mesh.chains import arc_lengths, chains
from ...mesh.connectivity import half_edges
from ...solid.curves import SplineCurve
from ...solid.surfaces import Surface
from .flattening import Chart
from .region import Region

_DEGREE = 5
_FEWEST_SAMPLES = 48
_SAMPLES_PER_EDGE = 4
_LEAST_ANGLE = np.radians(2.0)  # at which two surfaces have a steady intersection


@record
class Contact:
    curve: SplineCurve
    points: Floats  # (N, 3) on the curve and on the neighbour
    normals: Floats  # (N, 3) the neighbour's
    uv: Floats  # (N, 2) in the chart


def find_contacts(region: Region, chart: Chart) -> list[Contact]:
    """Return a contact for each chain of the outline that meets its neighbour no more steeply than the facets bend."""
    inner = np.flatnonzero((region.twin >= 0) & ~region.is_sharp)
    bends = _angles(region.normals[inner // 3], region.normals[region.twin[inner] // 3])
    bend_at = max_by(region.ends[inner].ravel(), np.repeat(bends, 2), len(region.mesh.vertices))
    edges = np.column_stack(half_edges(chart.faces))
    points = region.mesh.vertices[chart.vertex]
    contacts = []
    for number in np.unique(region.beyond[(region.beyond >= 0) & ~region.is_sharp]):
        surface, halves = region.surfaces[number], np.flatnonzero(region.beyond == number)
        for path, steps in chains(region.ends[halves], np.flatnonzero(region.is_corner)):
            chain = halves[steps]
            angles = _angles(region.normals[chain // 3], surface.normals(points[edges[chain]].mean(axis=1)))
            allowed = np.maximum(bend_at[region.mesh.faces[chain // 3]].max(axis=1), _LEAST_ANGLE)
            if np.median(angles / allowed) <= 1 and not region.is_sharp[chain].all():
                copies = edges[chain] if region.ends[chain[0], 0] == path[0] else edges[chain, ::-1]
                contacts.append(_contact(region.mesh.vertices[path], chart.uv[copies], surface))
    return contacts


def _contact(points: Floats, uv: Floats, surface: Surface) -> Contact:
    """The spline through the chain's points, laid on the surface. `uv` (E, 2, 2) are the ends of its edges."""
    arc = arc_lengths(points)
    arc = (arc + 1e-9 * np.arange(len(arc))) / (arc[-1] + 1e-9 * (len(arc) - 1))
    counts = np.maximum(np.ceil(np.diff(arc) * _FEWEST_SAMPLES).astype(np.int64), _SAMPLES_PER_EDGE)
    edge, place = expand(counts)
    edge, share = np.append(edge, edge[-1]), np.append(place / counts[edge], 1.0)
    t = np.append((arc[edge] + share * np.diff(arc)[edge])[:-1], 1.0)
    is_closed = len(points) > 3 and (points[0] == points[-1]).all()
    through = make_interp_spline(arc, points, min(3, len(points) - 1), bc_type="periodic" if is_closed else None)(t)
    normals = surface.normals(through)
    laid = through - surface.signed_distance(through)[:, None] * normals
    spline = make_interp_spline(t, laid, _DEGREE)
    curve = SplineCurve(Basis(_DEGREE, tuple(spline.t.tolist())), spline.c)
    return Contact(curve, laid, normals, uv[edge, 0] + share[:, None] * (uv[edge, 1] - uv[edge, 0]))


def _angles(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.arccos(dot(a, b).clip(-1, 1)))
