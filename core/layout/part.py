"""The input of a conversion, as every later stage sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..features.checked_marks import CheckedMarks
from ..features.features import Features
from ..features.finding import find_features
from ..mesh.triangle_mesh import TriangleMesh
from ..prepare.prepared import Prepared
from ..settings import DEFAULT_TOLERANCE, Settings
from .cage.subdivision import Cage
from .cut_mesh import CutMesh
from .kept_features import KeptFeatures, Omissions


@dataclass(frozen=True, kw_only=True, eq=False)
class Part:
    """A mended mesh with its marks and settings. It is centred, and its longest side is one."""

    settings: Settings
    prepared: Prepared
    marks: CheckedMarks
    cage: Cage | None
    is_own_cage: bool = False  # the mesh is the subdivision surface of `cage`
    target_tolerance: float  # what the stages aim at, whether or not it is promised
    tolerance: float | None  # the same, or None if a count leaves no room for a promise

    @property
    def fit_tolerance(self) -> float:
        """What repair and smoothing have left of the target tolerance."""
        return max(self.target_tolerance - self.prepared.moved, self.target_tolerance / 3)

    @property
    def detail_tolerance(self) -> float:
        """How far a detected face may lie from the working mesh. Fairing a wall's outline takes nothing from it."""
        is_only_faired = self.prepared.walls and not self.prepared.roughness
        return self.target_tolerance if is_only_faired else self.fit_tolerance

    @property
    def inward(self) -> tuple[float, Floats]:
        """The arguments of `scaled` that lead from the user's coordinates to the part's."""
        return 1 / self.prepared.size, -self.prepared.centre / self.prepared.size

    @property
    def outward(self) -> tuple[float, Floats]:
        """The arguments of `scaled` that lead back to the user's coordinates."""
        return self.prepared.size, self.prepared.centre

    @cached_property
    def mesh(self) -> TriangleMesh:
        """The working mesh."""
        return self.prepared.working

    @cached_property
    def walls(self) -> Features | None:
        """The walls of the design space, as features of the working mesh."""
        walls = self.prepared.walls
        return Features(self.mesh, walls.planes, walls.plane_of, walls.creases) if walls else None

    @cached_property
    def features(self) -> KeptFeatures:
        """The marked features, and the detected ones if the settings say so."""
        detect = self.settings.features == "auto"
        found = find_features(self.mesh, self.marks, detect, self.detail_tolerance, self.walls, self.prepared.cell)
        features, misfits, dropped = found
        return KeptFeatures(features, omissions=Omissions(tuple(dropped), tuple(misfits)))

    @property
    def rounding_tolerance(self) -> float:
        """How far the walls of slits and blades may move, to leave a surface room to turn."""
        return min(self.target_tolerance, DEFAULT_TOLERANCE)

    @cached_property
    def uncut_mesh(self) -> CutMesh:
        """The working mesh with its slits and blades rounded, and no features."""
        return CutMesh.of(Features.none(self.mesh), self.rounding_tolerance)

    def pinned_among(self, points: Floats) -> Ints:
        """Find the point that is nearest to each pinned vertex."""
        if not len(self.marks.pinned):
            return self.marks.pinned
        return np.unique(cKDTree(points).query(self.marks.vertices[self.marks.pinned])[1])
