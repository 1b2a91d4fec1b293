"""What the fit gives up where a cage folds or crosses itself. Each further round at fault is a strike."""

from dataclasses import replace

import numpy as np

from ...arrays import Bools
from ...measure.inspection import Fit
from ...mesh.corners import among
from .control_cage import ControlCage
from .crushed import pleated_patches, shut_wedges
from .fitter import Weights

_FACTOR = 4.0  # by which a strike lowers the trust in the mesh, and raises the firmness
_LEAST_TRUST = 0.01
_MOST_FIRMNESS = 3000.0
_MOST_SMOOTHING = 300.0
_MOST_RIGIDITY = 64.0
_PERSISTENT = 2  # strikes, that weights alone have not mended


class Mending:
    """The strikes of one cage's quads. `may_soften` (4 Q,) are the creases that may end early."""

    def __init__(self, may_soften: Bools) -> None:
        self._may_soften = may_soften
        self._strikes = np.zeros(len(may_soften) // 4, dtype=np.int64)
        self._is_invalid = self._strikes > 0

    @property
    def is_persistent(self) -> Bools:
        """(Q,) the quads that are at fault now, and have been before."""
        return self._is_invalid & (self._strikes >= _PERSISTENT)

    def strike(self, fit: Fit, cage: ControlCage, weights: Weights) -> tuple[ControlCage, Weights]:
        """Count the fit's faults, and return the cage and the weights for the next round."""
        # A knife edge is only propped open. It is no worse for its shape, which smoothing would put at risk.
        too_close = np.r_[fit.crossing.ravel(), shut_wedges(fit.brep, among(fit.crumpled, len(self._strikes)))]
        weights = replace(weights, has_crossed=weights.has_crossed | cage.topology.touching(too_close))
        fit = replace(fit, crumpled=pleated_patches(fit.brep, fit.crumpled))
        self._is_invalid = np.isin(np.arange(len(self._strikes)), np.union1d(fit.invalid, fit.crumpled))
        self._strikes += self._is_invalid
        is_degenerate = np.isin(np.arange(len(self._strikes)), fit.folded[(fit.fold_uv % 1 == 0).all(axis=1)])
        is_degenerate[fit.crumpled] = True
        mended = _kink(self._soften(cage), self.is_persistent | is_degenerate)
        is_free, is_corner = cage.tags.primitive_of < 0, mended.is_fixed & mended.is_corner
        has_cap = mended.is_irregular & (np.bincount(cage.topology.quads.ravel(), mended.is_sharp) > 0)
        crushed = fit.crumpled[self.is_persistent[fit.crumpled]]
        mended = _unglue(mended, is_corner, self._is_invalid, ~is_free & ~cage.tags.flat)
        mended = _unglue(mended, is_corner, self.is_persistent, is_free)
        mended = _unglue(mended, has_cap, np.isin(np.arange(len(is_free)), crushed), is_free)
        return mended, self._reweigh(fit, cage, weights)

    def _reweigh(self, fit: Fit, cage: ControlCage, weights: Weights) -> Weights:
        """Closeness gives way to fairness, and the anchors alone then keep the tolerance."""
        is_near = cage.topology.touching(self._is_invalid)
        is_near_free = cage.topology.touching(self._is_invalid & (cage.tags.primitive_of < 0))
        firmer = np.minimum(_FACTOR * (weights.firmness + 1), _MOST_FIRMNESS)
        # At a corner of creases the cage's own surface may be pleated, and the creases keep it from shrinking.
        quads = cage.topology.quads
        corners = quads[self._is_invalid & (cage.tags.primitive_of < 0)]
        is_smoothed = np.isin(quads, corners[cage.is_fixed[corners]]).any(axis=1) & (cage.tags.primitive_of < 0)
        smoother = np.minimum(_FACTOR * (weights.smoothing + 1), np.maximum(weights.smoothing, _MOST_SMOOTHING))
        rows = np.unique(np.column_stack([fit.folded, np.rint(8 * fit.fold_uv)]), axis=0, return_index=True)[1]
        return replace(
            weights,
            rigidity=np.minimum(weights.rigidity * (1 + self._is_invalid), _MOST_RIGIDITY),
            trust=np.where(is_near, np.maximum(weights.trust / _FACTOR, _LEAST_TRUST), weights.trust),
            firmness=np.where(is_near_free, firmer, weights.firmness) * ~is_smoothed,
            smoothing=np.where(is_smoothed, smoother, weights.smoothing),
            folds=(np.r_[weights.folds[0], fit.folded[rows]], np.r_[weights.folds[1], fit.fold_uv[rows]]),
        )

    def _soften(self, cage: ControlCage) -> ControlCage:
        """Creases that meet at a fault have no room to. They end an edge earlier, and the corner is rounded."""
        quads = cage.topology.quads
        at_fault = np.isin(quads, quads[self.is_persistent]) & cage.is_fixed[quads]
        at_fault &= ~np.isin(quads, quads[_are_tangent(cage).reshape(-1, 4).any(axis=1) & self.is_persistent])
        softened = at_fault.ravel() & self._may_soften & cage.tags.creases
        return cage.without_creases(softened) if softened.any() else cage


def _kink(cage: ControlCage, chosen: Bools) -> ControlCage:
    """A quad that cannot leave an exact face tangentially leaves it at an edge, and the face is kept.

    At a corner of curves one tangent outline binds all the others, so the outlines there count as the quad's own.
    """
    quads = cage.topology.quads
    at_corner = np.isin(quads, quads[chosen]) & cage.is_fixed[quads]
    kinked = _are_tangent(cage) & (chosen[:, None] | at_corner).ravel()
    kinked[cage.topology.twin[kinked]] = True
    return cage.with_creases(kinked) if kinked.any() else cage


def _unglue(cage: ControlCage, vertices: Bools, at_fault: Bools, among: Bools) -> ControlCage:
    """Make edges of the seams between the quads `among` that leave these vertices (V,) of the quads at fault.

    No smooth surface fits some corners of curves. Within an exact face this changes the patches, and not the face.
    """
    quads, topology = cage.topology.quads, cage.topology
    at_corner = np.isin(quads, quads[at_fault]) & vertices[quads]
    unglued = (at_corner & among[:, None]).ravel() & ~cage.is_sharp & (topology.twin >= 0)
    unglued[topology.twin[unglued]] = True
    return cage.with_creases(unglued) if unglued.any() else cage


def _are_tangent(cage: ControlCage) -> Bools:
    """(4 Q,) the outlines of exact faces that are no creases."""
    return cage.is_sharp & ~cage.tags.creases & (cage.topology.twin >= 0)
