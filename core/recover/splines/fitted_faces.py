"""One trimmed spline surface, fitted to a region's vertices by least squares."""

from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ...arrays import Bools, Floats, cross, dot, norm, record, unit
from ...mesh.connectivity import twin_half_edges
from ...solid.spline_surface import SplineSurface
from .contacts import Contact, find_contacts
from .flattening import Chart, Closure, flatten, inset, outline_loops
from .halving import halves
from .profile_curves import straight_segments
from .region import Limits, Piece, Region
from .spline_space import Direction, SplineSpace

FEWEST_TRIANGLES = 8  # unless a curved neighbour runs into them
_MOST_TRIANGLES = 8000
_MOST_COEFFICIENTS = 1200
_LEVELS = 9
_PROGRESS = 0.8  # more knots must bring the largest miss down to this share
_CLOSE = 0.02  # of a surface's width: the closest points on a fit so near are better parameters than the chart's
_CORRECTIONS = 2
_BEND = np.cos(np.radians(45.0))  # at a corner of the outline
_ALONG_LINE = (1 - np.cos(np.linspace(0, np.pi, 17)[1:-1])) / 2  # closest at the ends, where a curve takes over
_GAP = 1e-7  # at contacts and corners
_LARGEST_GAP = 4e-7
_SMOOTHING = 1e-3  # the weight of the energy, against 1 for a vertex, while the parameterisation is chosen
_FAIRING = 1e-4  # and while the shape is
_EXACT = 10.0, 1e3  # the first and the last factor on a distance that must vanish
_STRAIN = 1e-3  # that factor times the gap: more would bend the surface to close a gap that only knots can
_NEAR_CREASE = 0.03  # of the square
_MOST_CARE = 30.0
_TANGENT = 1e-2  # of that factor, on the rise across one knot span at a contact


@record
class _Samples:
    """The chart's vertices, points on its straight edges, and last the points of the contacts."""

    points: Floats
    uv: Floats
    is_exact: Bools
    care: Floats  # the factor on each one's distance, which is above 1 only near a crease
    normals: Floats  # only for the contacts

    @property
    def touching(self) -> slice:
        return slice(len(self.points) - len(self.normals), None)


@record
class _Fit:
    surface: SplineSurface
    uv: Floats  # of the samples' closest points
    distances: Floats


def fitted_face(region: Region, limits: Limits) -> list[Piece]:
    """Return the region's face, or none if it is too large, cannot be laid flat or is not within the limits.

    A tube that closes along a crease gets the two halves of its surface.
    The surface passes through the corners, touches tangent neighbours along its `contacts`, and goes on a little
    past the outline. Knot spans are halved where it is too far off.
    """
    smooth = np.unique(region.beyond[(region.beyond >= 0) & ~region.is_sharp])
    if len(region.normals) < FEWEST_TRIANGLES and all(region.surfaces[number].is_flat for number in smooth):
        return []
    if len(region.normals) > _MOST_TRIANGLES or not (chart := flatten(region)):
        return []
    contacts = find_contacts(region, chart)
    space = _first_space(chart, bool(contacts))
    samples = _samples(region, chart, contacts, space.u)
    aims = np.where(samples.is_exact, _GAP, limits.aim)
    allowed = np.where(samples.is_exact, _LARGEST_GAP if limits.must_meet else limits.aim, limits.tolerance)

    best, factor = None, _EXACT[0]
    for _ in range(_LEVELS):
        try:
            fit = _fit(space, samples, factor)
        except LinAlgError:
            break
        if (fit.distances <= allowed).all():
            if best and (fit.distances / aims).max() > _PROGRESS * (best.distances / aims).max():
                break
            if _follows_facets(region, chart, fit, limits):
                best = fit
            elif best:
                break  # more knots have made it wave
        factor = float(np.clip(_STRAIN / fit.distances[samples.is_exact].max(initial=_GAP), *_EXACT))
        is_off = fit.distances > aims
        if fit.distances.max() < _CLOSE * np.median(norm(fit.surface.frames(fit.uv)[1:]), axis=1).min():
            samples = replace(samples, uv=_corrected(samples.uv, fit.uv, chart))
        if not is_off.any() or (space := _refined(space, samples, fit, is_off)).size > _MOST_COEFFICIENTS:
            break
    if not best:
        return []
    surface = replace(best.surface, contacts=tuple(contact.curve for contact in contacts))
    piece = Piece(surface, np.arange(len(region.normals)))
    if chart.closure != "creased":
        return [piece]
    u_of = best.uv[: len(chart.vertex), 0]
    outline = u_of[chart.faces.ravel()[region.twin < 0]]
    return halves(piece, 0, outline[np.abs(outline - 0.5).argmin()], u_of[chart.faces].mean(axis=1))


def _first_space(chart: Chart, has_contacts: bool) -> SplineSpace:
    """Cubics, or quintics, which close the gap of a contact with far fewer knots. Two rows alone give a ruled face."""
    directions = []
    closures: tuple[Closure, Closure] = chart.closure, "open"
    for t, closure in zip(chart.uv.T, closures, strict=True):
        if closure == "open" and not has_contacts and np.minimum(t - t.min(), t.max() - t).max() < 1e-9:
            directions.append(Direction(1, (0.0, 1.0), closure))
        else:
            breaks = np.linspace(0, 1, 3 if closure == "open" else 9)
            directions.append(Direction(5 if has_contacts else 3, tuple(breaks.tolist()), closure))
    return SplineSpace(*directions)


def _samples(region: Region, chart: Chart, contacts: list[Contact], u: Direction) -> _Samples:
    lines = _on_lines(region, chart)
    points = np.concatenate(
        [region.mesh.vertices[chart.vertex], lines[:, :3], *(contact.points for contact in contacts)]
    )
    uv = np.concatenate([chart.uv, lines[:, 3:], *(contact.uv for contact in contacts)])
    uv[:, 0] = u.wrapped(uv[:, 0])
    is_exact = np.arange(len(points)) >= len(chart.vertex) + len(lines)
    is_exact[: len(chart.vertex)] = region.is_corner[chart.vertex]
    # The end of a contact stands for its corner, which is only as near to the neighbour as the file is precise.
    for contact in contacts:
        for end in contact.points[[0, -1]]:
            is_exact[np.flatnonzero(chart.vertex == norm(region.mesh.vertices - end).argmin())] = False
    # The two sides of a crease may be far closer to each other than the tolerance, and must not cross.
    from_crease = np.minimum(uv[:, 0], 1 - uv[:, 0]) if chart.closure == "creased" else np.ones(len(uv))
    care = np.maximum(_NEAR_CREASE / (from_crease + _NEAR_CREASE / _MOST_CARE), 1.0)
    return _Samples(points, uv, is_exact, care, np.concatenate([np.zeros((0, 3)), *(one.normals for one in contacts)]))


def _on_lines(region: Region, chart: Chart) -> Floats:
    """(N, 5) points and parameters inside the outline's straight edges, over which the surface must not bulge."""
    places = np.column_stack([region.mesh.vertices[chart.vertex], chart.uv])
    lines = [np.zeros((0, 5))]
    for loop in outline_loops(chart.faces, twin_half_edges(chart.faces) < 0):
        starts, steps = places[loop], places[np.roll(loop, -1)] - places[loop]
        is_corner = region.is_corner[chart.vertex[loop]] | (
            dot(unit(steps[:, :3]), unit(np.roll(steps[:, :3], 1, 0))) < _BEND
        )
        is_straight = straight_segments(norm(steps[:, :3]), is_corner)
        lines += [starts[is_straight] + share * steps[is_straight] for share in _ALONG_LINE]
    return np.concatenate(lines)


def _fit(space: SplineSpace, samples: _Samples, factor: float) -> _Fit:
    """A smooth fit at the chart's parameters, whose control points then move along its normals.

    The second step minimises distances from tangent planes, so the unevenness of the chart does not show in it.
    """
    factors = np.where(samples.is_exact, factor, samples.care)[:, None]
    # A control point on a crease has no one normal to move along, so the corners there are met at once.
    weights = (samples.care * np.where(samples.is_exact & (samples.care > 1), factor, 1.0))[:, None]
    numbers, values = space.rows(samples.uv)
    design = space.matrix(numbers, weights * values)
    net = _solve((design.T @ design).toarray() + _SMOOTHING * space.energy, design.T @ (weights * samples.points))
    surface = SplineSurface(space.patch(net))
    ways = unit(cross(*surface.frames(space.nodes)[1:]))
    energy = _FAIRING * space.energy * (ways @ ways.T)
    uv, touching = samples.uv, samples.touching
    for _ in range(_CORRECTIONS):
        uv = _closest(surface, space, samples.points, uv)
        normals = unit(cross(*surface.frames(uv)[1:]))
        normals[touching] = samples.normals
        terms = [(space.rows(uv), factors * normals, samples.points)]
        if len(none := np.zeros_like(samples.normals)):
            terms += [
                (space.rows(uv[touching], *d), _TANGENT * factor * samples.normals, none) for d in ((1, 0), (0, 1))
            ]
        system, right = energy.copy(), -_FAIRING * dot(space.energy @ net, ways)
        for (numbers, values), directions, targets in terms:
            misses = dot(targets - space.matrix(numbers, values) @ net, directions)
            design = space.matrix(numbers, values * dot(ways[numbers], directions[:, None]))
            system += (design.T @ design).toarray()
            right += design.T @ misses
        net = net + _solve(system, right)[:, None] * ways
        surface = SplineSurface(space.patch(net))
    uv = _closest(surface, space, samples.points, uv)
    return _Fit(surface, uv, norm(surface.at(uv) - samples.points))


def _corrected(before: Floats, closest: Floats, chart: Chart) -> Floats:
    """The parameters for the next fit: those of the closest points, with the margin and the crease as they were."""
    uv = inset(closest)
    if chart.closure != "open":
        is_on_crease = (before[:, 0] % 1 == 0) & (chart.closure == "creased")
        uv[:, 0] = np.where(is_on_crease, before[:, 0], closest[:, 0])
    return uv


def _solve(system: Floats, right: Floats) -> Floats:
    return np.asarray(cho_solve(cho_factor(system, overwrite_a=True, check_finite=False), right, check_finite=False))


def _closest(surface: SplineSurface, space: SplineSpace, points: Floats, uv: Floats) -> Floats:
    uv = surface.descend(points, uv, 3)
    if space.u.closure == "periodic" and (at_seam := uv[:, 0] % 1 == 0).any():
        uv[at_seam] = surface.uv(points[at_seam])
    return uv


def _refined(space: SplineSpace, samples: _Samples, fit: _Fit, is_off: Bools) -> SplineSpace:
    """Halve the spans round the samples that are off, in the direction in which they bend or a contact runs."""
    uv = fit.uv[is_off]
    is_touching = np.flatnonzero(is_off) >= samples.touching.start
    steps = np.abs(np.diff(samples.uv, axis=0, prepend=samples.uv[:1]))
    steps = np.minimum(steps, np.roll(steps, -1, axis=0))[is_off]
    bends = []
    for axis, direction in enumerate((space.u, space.v)):
        stations = np.repeat(uv[None], 3, axis=0)
        widths, starts = direction.widths(uv[:, axis]), np.array(direction.breaks)[direction.span_of(uv[:, axis])]
        stations[..., axis] = starts + np.array([[0.0], [0.5], [1.0]]) * widths
        first, middle, last = fit.surface.at(stations)
        bends.append(np.where(is_touching, steps[:, axis] / widths, norm(first + last - 2 * middle)))
    is_bent = np.array(bends) >= np.max(bends, axis=0) / 4
    return SplineSpace(space.u.halved(uv[is_bent[0], 0]), space.v.halved(uv[is_bent[1], 1]))


def _follows_facets(region: Region, chart: Chart, fit: _Fit, limits: Limits) -> bool:
    """Whether the surface faces as the triangles do, and is near the middles of them and of their sides."""
    shares = np.array([[2, 2, 2], [3, 3, 0], [0, 3, 3], [3, 0, 3]]) / 6
    points = shares @ region.mesh.vertices[region.mesh.faces]
    corners = fit.uv[chart.faces]
    if chart.closure == "periodic":
        corners[..., 0] -= np.round(corners[..., 0] - corners[:, :1, 0])
    uv = shares @ corners
    if chart.closure == "periodic":
        uv[..., 0] %= 1
    at, du, dv = fit.surface.frames(fit.surface.descend(points, uv, 2))
    normals = unit(cross(du, dv))
    is_facing = dot(normals, region.normals[:, None]) > 0
    return bool(is_facing.all() and np.abs(dot(points - at, normals)).max() <= limits.sag)
