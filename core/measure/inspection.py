"""Everything that can be wrong with a model, and the report on it. Lengths are in units of the part's longest side."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats, Ints, argmax_by
from ..brep.brep import Brep
from ..mesh.connectivity import components
from ..prepare.prepared import Prepared
from ..report import Distances, Finding, Report
from ..settings import Settings
from .crossings import crossing_patches
from .distances import SEARCH_MARGIN, Gaps, Gauge
from .folds import find_folds
from .seams import measure_seams

SMOOTH_SEAM_DEGREES = 0.1
KEPT_VOLUME = 0.002
_MOST_FINDINGS = 50  # of one kind; the last one names all the remaining patches


@dataclass(frozen=True, eq=False)
class Inspection:
    brep: Brep
    gaps: Gaps
    folded: Ints  # (N,) patches, possibly repeated
    fold_uv: Floats  # (N, 2)
    crossing: Ints  # (K, 2) patches
    crossing_points: Floats  # (K, 3)
    inexact: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))  # patches that miss their shape
    crumpled: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))  # sound, but worth mending

    @classmethod
    def of(cls, brep: Brep, gauge: Gauge, tolerance: float | None) -> "Inspection":
        gaps = Gaps.joined(gauge.gaps(brep), gauge.peaks(brep, tolerance or np.inf))
        return cls(brep, gaps, *find_folds(brep), *crossing_patches(brep))

    @property
    def unsound(self) -> Ints:
        """The patches that are folded or cross."""
        return np.union1d(self.folded, self.crossing)

    @property
    def unsound_points(self) -> Floats:
        """Where it is folded, crosses or leaves a shape."""
        patches, middles = np.r_[self.folded, self.inexact], np.full((len(self.inexact), 2), 0.5)
        return np.concatenate([self.brep.evaluate(patches, np.r_[self.fold_uv, middles])[0], self.crossing_points])

    def badness(self, tolerance: float | None) -> tuple[int, float, int]:
        """Sorts models from best to worst."""
        largest = max(float(self.gaps.distance.max()), tolerance or 0.0)
        return len(self.unsound) + len(np.unique(self.inexact)), largest, len(self.crumpled)


def make_report(
    inspection: Inspection,
    gauge: Gauge,
    prepared: Prepared,
    settings: Settings,
    tolerance: float | None,
    tiles: int,
    gained: float,
) -> Report:
    """The report, in the mesh's units and without its seconds. `gained` is the volume that exact faces add."""
    brep, size = inspection.brep, prepared.size
    seams, closed, volumes = measure_seams(brep), brep.topology.shell_is_closed, brep.shell_volumes()
    volume = float(volumes[closed].sum()) if closed.any() else None
    change = volume / prepared.volume - 1 if volume is not None and prepared.volume and closed.all() else None
    spreads = gauge.spreads(brep, inspection.gaps)
    model_to_mesh, mesh_to_model = (
        Distances(mean=s.mean * size, p99=s.p99 * size, largest=s.largest * size) for s in spreads[:2]
    )
    gaps = Gaps.joined(inspection.gaps, spreads[2])

    found = _Findings(brep, prepared)
    if tolerance:
        missed = gaps[SEARCH_MARGIN * gaps.distance > tolerance]
        for patches, worst in found.clusters(missed.patch, missed.distance):
            text = f"{SEARCH_MARGIN * missed.distance[worst] / tolerance:.3g} times the tolerance from the mesh"
            found.add("tolerance", text, patches, missed.mesh_point[worst])
    points = brep.evaluate(inspection.folded, inspection.fold_uv)[0]
    for patches, worst in found.clusters(inspection.folded, np.zeros(len(points))):
        found.add("fold", "folded", patches, points[worst])
    points = np.repeat(inspection.crossing_points, 2, axis=0)
    for patches, worst in found.clusters(inspection.crossing.ravel(), np.zeros(len(points)), inspection.crossing):
        found.add("crossing", "crossing", patches, points[worst])
    if settings.continuity == "g1":
        seam, place = np.nonzero(seams.degrees > SMOOTH_SEAM_DEGREES)
        degrees, points = np.repeat(seams.degrees[seam, place], 2), np.repeat(seams.points[seam, place], 2, axis=0)
        for patches, worst in found.clusters(seams.patches[seam].ravel(), degrees):
            found.add("seam", f"a kink of {degrees[worst]:.2g} deg", patches, points[worst])
    centres = brep.evaluate(inspection.inexact, np.full((len(inspection.inexact), 2), 0.5))[0]
    for patches, worst in found.clusters(inspection.inexact, np.zeros(len(centres))):
        found.add("gap", "off an exact face", patches, centres[worst])
    if change is not None and abs(change - gained / (prepared.volume or 1.0)) > KEPT_VOLUME:
        found.add("volume", f"The volume changed by {100 * change:+.2f}%", (), np.zeros(3))

    return Report(
        mesh_triangles=prepared.triangle_count,
        size=size,
        units=settings.units,
        tiles=tiles,
        patches=len(brep.patches),
        control_points=sum(patch.u.size * patch.v.size for patch in brep.patches),
        solids=int(np.count_nonzero(closed & (volumes > 0))),
        open_shells=int(np.count_nonzero(~closed)),
        genus=brep.topology.genus,
        tolerance=tolerance and tolerance * size,
        model_to_mesh=model_to_mesh,
        mesh_to_model=mesh_to_model,
        volume=volume and volume * size**3,
        volume_change_percent=change and 100 * change,
        seam_median_degrees=float(np.median(seams.degrees)) if seams.degrees.size else 0.0,
        seam_largest_degrees=float(seams.degrees.max(initial=0.0)),
        curvature_jump=seams.curvature_jump,
        seconds={},
        findings=tuple(found.findings),
        notes=prepared.notes,
    )


class _Findings:
    def __init__(self, brep: Brep, prepared: Prepared) -> None:
        self._neighbours, self._count, self._prepared = brep.topology.seams // 4, len(brep.patches), prepared
        self.findings: list[Finding] = []

    def clusters(self, patch: Ints, severity: Floats, links: Ints | None = None) -> list[tuple[tuple[int, ...], int]]:
        """Group faults on neighbouring patches, worst first: each group's patches, and its worst fault."""
        if not len(patch):
            return []
        pairs = self._neighbours[np.isin(self._neighbours, patch).all(axis=1)]
        cluster = components(pairs if links is None else np.concatenate([pairs, links]), self._count)[patch]
        worst = argmax_by(cluster, severity, self._count)
        worst = worst[worst >= 0]
        worst = worst[np.argsort(-severity[worst], kind="stable")]
        rank = np.empty(self._count, dtype=np.int64)
        rank[cluster[worst]] = np.arange(len(worst)).clip(0, _MOST_FINDINGS - 1)
        return [
            (tuple(np.unique(patch[rank[cluster] == number]).tolist()), row)
            for number, row in enumerate(worst[:_MOST_FINDINGS].tolist())
        ]

    def add(self, kind: str, text: str, patches: tuple[int, ...], point: Floats) -> None:
        x, y, z = (point * self._prepared.size + self._prepared.centre).tolist()
        if patches:
            names = ", ".join(map(str, patches[:4])) + (f" and {len(patches) - 4} more" if len(patches) > 4 else "")
            text = f"Patch{'es' if len(patches) > 1 else ''} {names}: {text}"
        self.findings.append(Finding(kind=kind, message=text, patches=patches, position=(x, y, z)))
