"""The broken promises of a model and what its layout left out, in words and in the user's coordinates."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Ints, argmax_by, triple
from ..features.marked import Misfit
from ..layout.kept_features import Omissions
from ..layout.part import Part
from ..marks import FLAT
from ..measure.deviations import SEARCH_MARGIN
from ..measure.inspection import KEPT_VOLUME, Fit
from ..measure.seams import Seams
from ..mesh.connectivity import components
from ..methods import METHODS
from ..report import Finding

SMOOTH_SEAM_DEGREES = 0.1
MOST_FINDINGS = 50  # of one kind; the last one names all the remaining patches
_MOST_NAMED_PATCHES = 4
_MOST_NAMED_FEATURES = 12


def model_findings(part: Part, fit: Fit, seams: Seams, volume_change: float | None) -> Iterator[Finding]:
    """Yield one finding for each cluster of neighbouring patches with the same defect."""
    if part.tolerance:
        missed = fit.deviations[SEARCH_MARGIN * fit.deviations.distance > part.tolerance]
        for patches, worst in _clusters(fit, missed.patch, missed.distance):
            text = f"{SEARCH_MARGIN * missed.distance[worst] / part.tolerance:.3g} times the tolerance from the mesh"
            yield _finding(part, "tolerance", text, missed.mesh_point[worst], patches)

    yield from defect_findings(fit, seams if part.settings.continuity == "g1" else None, *part.outward)

    if volume_change is not None and abs(fit.volume_error) > KEPT_VOLUME:
        yield _finding(part, "volume", f"The volume changed by {100 * volume_change:+.2f}%", np.zeros(3))


def defect_findings(fit: Fit, seams: Seams | None, size: float, centre: Floats) -> Iterator[Finding]:
    """Yield those findings that need no mesh: folds, crossings, gaps, and kinks in the `seams`."""
    brep = fit.brep
    points = brep.evaluate(fit.folded, fit.fold_uv)[0]
    for patches, worst in _clusters(fit, fit.folded):
        yield finding_at(triple(points[worst] * size + centre), "fold", "folded", patches)

    for patches, worst in _clusters(fit, fit.crossing.ravel(), links=fit.crossing):
        yield finding_at(triple(fit.crossing_points[worst // 2] * size + centre), "crossing", "crossing", patches)

    if seams:
        seam, station = np.nonzero(seams.degrees > SMOOTH_SEAM_DEGREES)
        degrees = np.repeat(seams.degrees[seam, station], 2)
        points = np.repeat(seams.points[seam, station], 2, axis=0)
        for patches, worst in _clusters(fit, seams.patches[seam].ravel(), degrees):
            yield finding_at(
                triple(points[worst] * size + centre), "seam", f"a kink of {degrees[worst]:.2g} deg", patches
            )

    points = brep.evaluate(fit.inexact, np.full((len(fit.inexact), 2), 0.5))[0]
    for patches, worst in _clusters(fit, fit.inexact):
        yield finding_at(triple(points[worst] * size + centre), "gap", "off an exact face", patches)


def mark_findings(part: Part, omissions: Omissions) -> Iterator[Finding]:
    """Yield one finding for each mark that fits no primitive or was dropped, and for each lost bore or large flat."""
    for misfit in omissions.misfits:
        yield _finding(part, "mark", _describe_misfit(part, misfit), misfit.point)
    for feature in omissions.dropped:
        if part.marks.are_marked(feature.point[None])[0]:
            text = f"A marked {feature.name} could not be kept soundly, and is smooth"
            yield _finding(part, "mark", text, feature.point)
        elif feature.is_major:
            remedy = feature.why or ": try another seed"
            text = f"A {feature.name} could not be kept exact, and is made of smooth patches{remedy}"
            yield _finding(part, "face", text, feature.point)


def omission_notes(part: Part, omissions: Omissions) -> Iterator[str]:
    """Yield a sentence on a fallback, one on rounded slits, and one for each minor feature that was dropped."""
    if omissions.given_up:
        asked = METHODS[omissions.given_up]
        yield f"The method {asked.label} found no sound model, so the method {METHODS[asked.fallback].label} made this."
    if omissions.rounded:
        yield f"Rounded slits and blades narrower than {omissions.rounded * part.prepared.size:.3g}."
    detected = [one for one in omissions.dropped if not (one.is_major or part.marks.are_marked(one.point[None])[0])]
    for feature in detected[:_MOST_NAMED_FEATURES]:
        yield f"Made the {feature.name} at {_in_words(part, feature.point)} of smooth patches{feature.why}."
    if len(detected) > _MOST_NAMED_FEATURES:
        yield f"Did the same with {len(detected) - _MOST_NAMED_FEATURES} more features."


def kink_notes(part: Part, fit: Fit) -> Iterator[str]:
    """Yield a sentence if the fit made an edge beside an exact face or a corner, where the mesh seemed smooth."""
    if len(fit.kinks):
        yield f"Made an edge where a smooth join would fold, at {_in_words(part, fit.kinks[0])}."


def crush_notes(part: Part, fit: Fit) -> Iterator[str]:
    """Yield a sentence if a valid patch still turns so tightly that the triangles of a CAD system may overlap."""
    if len(fit.crumpled):
        middle = fit.brep.evaluate(fit.crumpled[:1], np.full((1, 2), 0.5))[0, 0]
        yield f"A face bends very tightly near {_in_words(part, middle)}, where a CAD system may mesh it badly."


def _in_words(part: Part, point: Floats) -> str:
    return f"({', '.join(f'{value:.4g}' for value in _position(part, point))})"


def _describe_misfit(part: Part, misfit: Misfit) -> str:
    if not misfit.distance:
        return "Faces marked round are flat, or too few to give a radius: mark the whole hole"
    mark, primitive = ("flat", "plane") if misfit.kind == FLAT else ("round", "cylinder")
    distance = f"{misfit.distance * part.prepared.size:.3g} {part.settings.units}"
    return f"Faces marked {mark} lie up to {distance} from the best {primitive}: mark fewer, or raise the tolerance"


def _clusters(
    fit: Fit, patch: Ints, severity: Floats | None = None, links: Ints | None = None
) -> list[tuple[tuple[int, ...], int]]:
    """Group faults on neighbouring or linked patches, worst first: each group's blocks, and its worst fault."""
    if not len(patch):
        return []
    severity = np.zeros(len(patch)) if severity is None else severity
    count = len(fit.brep.patches)
    neighbours = fit.brep.topology.seams // 4
    pairs = neighbours[np.isin(neighbours, patch).all(axis=1)]
    cluster = components(pairs if links is None else np.concatenate([pairs, links]), count)[patch]
    worst = argmax_by(cluster, severity, count)
    worst = worst[worst >= 0]
    worst = worst[np.argsort(-severity[worst], kind="stable")]
    rank = np.empty(count, dtype=np.int64)
    rank[cluster[worst]] = np.arange(len(worst)).clip(0, MOST_FINDINGS - 1)
    return [
        (fit.brep.blocks_at(patch[rank[cluster] == number]), row)
        for number, row in enumerate(worst[:MOST_FINDINGS].tolist())
    ]


def _finding(part: Part, kind: str, text: str, point: Floats, patches: tuple[int, ...] = ()) -> Finding:
    return finding_at(_position(part, point), kind, text, patches)


def finding_at(position: tuple[float, float, float], kind: str, text: str, patches: tuple[int, ...] = ()) -> Finding:
    """Return a finding at a position in the user's coordinates, whose message names its first few patches."""
    if patches:
        names = ", ".join(map(str, patches[:_MOST_NAMED_PATCHES]))
        if len(patches) > _MOST_NAMED_PATCHES:
            names += f" and {len(patches) - _MOST_NAMED_PATCHES} more"
        text = f"{'Patches' if len(patches) > 1 else 'Patch'} {names}: {text}"
    return Finding(kind=kind, message=text, patches=patches, position=position)


def _position(part: Part, point: Floats) -> tuple[float, float, float]:
    return triple(point * part.prepared.size + part.prepared.centre)
