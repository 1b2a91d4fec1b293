"""What a cage is fitted to."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Bools, Floats, Ints, record
from ...features.checked_marks import CheckedMarks
from ...layout.aligned.cage_layout import CageLayout
from ...mesh.facing import CurvePoints, FacingPoints
from .control_cage import ControlCage, SectorCage

_PAINT_STEPS = (0.0, 0.75)  # paint that is heavier than each gets one more level


@record
class CageTarget:
    surface: FacingPoints  # cut open along its creases; a search finds no exact face, which would catch free quads
    curves: CurvePoints | None
    curve_of: Ints  # (4 Q,) the curve that each half-edge of the cage follows, or -1
    corners: Ints  # half-edges that start at the corners of curves
    corner_points: Floats
    pinned: Ints  # half-edges that start at the user's pins
    pin_points: Floats
    volumes: Floats  # what each shell should enclose; NaN for an open one
    may_soften: Bools  # (4 Q,) the creases that were not marked and bound no exact face
    levels: Ints  # (Q,) of the offsets that each quad has from the start
    side_lengths: Floats  # (Q, 4) as the layout has them

    @classmethod
    def of(cls, layout: CageLayout, marks: CheckedMarks, volumes: Floats) -> "CageTarget":
        """Each pinned corner goes to the nearest of the marks' pins."""
        pins, tags = marks.vertices[marks.pinned], layout.tags
        may_soften = tags.creases & (np.repeat(tags.primitive_of, 4) < 0) & (tags.beyond(layout.topology) < 0)
        marked = layout.segment_curve[marks.are_marked(layout.segments.mean(axis=1))]
        points = layout.vertices[layout.sites]
        leaving = np.unique(layout.topology.quads.ravel(), return_index=True)[1]
        pinned = layout.pinned if len(pins) else layout.pinned[:0]
        return cls(
            surface=FacingPoints(layout.target_vertices, layout.target_faces, layout.target_is_exact.astype(np.int64)),
            curves=CurvePoints(layout.segments, layout.segment_curve) if len(layout.segments) else None,
            curve_of=layout.curve_of,
            corners=leaving[layout.is_corner],
            corner_points=points[layout.is_corner],
            pinned=leaving[pinned],
            pin_points=pins[cKDTree(pins).query(points[pinned])[1]] if len(pinned) else pins[:0],
            volumes=volumes,
            may_soften=may_soften & ~np.isin(layout.curve_of, marked),
            levels=np.searchsorted(_PAINT_STEPS, layout.paint[layout.corners].max(axis=1)),
            side_lengths=layout.side_lengths,
        )

    @classmethod
    def of_sector(cls, layout: CageLayout, marks: CheckedMarks, volumes: Floats, cage: SectorCage) -> "CageTarget":
        """Return the target of the first copy in an unfolded layout, whose shells should enclose these `volumes`."""
        copies, quads = cage.mirrors.copies, len(cage.topology.quads)
        vertices, faces = np.split(layout.target_vertices, copies)[0], np.split(layout.target_faces, copies)[0]
        own = replace(layout, target_vertices=vertices, target_faces=faces)
        whole = cls.of(replace(own, target_is_exact=layout.target_is_exact[: len(faces)]), marks, volumes)
        shell_of, own_shell_of = layout.topology.shell_of, cage.topology.shell_of
        shells = shell_of[np.unique(own_shell_of, return_index=True)[1]]
        is_own, is_own_pin = whole.corners < 4 * quads, whole.pinned < 4 * quads
        return replace(
            whole,
            curve_of=whole.curve_of[: 4 * quads],
            corners=whole.corners[is_own],
            corner_points=whole.corner_points[is_own],
            pinned=whole.pinned[is_own_pin],
            pin_points=whole.pin_points[is_own_pin],
            volumes=volumes[shells] * np.bincount(own_shell_of) / np.bincount(shell_of)[shells],
            may_soften=whole.may_soften[: 4 * quads],
            levels=whole.levels[:quads],
            side_lengths=whole.side_lengths[:quads],
        )

    def free_curves(self, cage: ControlCage) -> Ints:
        """Return a half-edge for each edge on a curve, but for those between two primitives, which decide the curve."""
        is_exact = (np.repeat(cage.tags.primitive_of, 4) >= 0) & (cage.tags.beyond(cage.topology) >= 0)
        halves = cage.topology.edge_half
        return halves[((self.curve_of >= 0) & cage.is_sharp & ~is_exact)[halves]]
