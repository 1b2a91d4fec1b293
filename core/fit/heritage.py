"""Handing the patches of one layout on to the next, so that a change in one place spoils no other."""

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, norm
from ..brep.patch import Patch
from .fitter import Fitter

_SAME_PLACE = 0.15  # of a quad's shortest side


def inherit(fitter: Fitter, samples: Floats, corners: Floats, earlier: Fitter, spoilt: Ints) -> Bools:
    """Start the fitter, with the earlier one's patches where the quads are the same. Returns which those are."""
    fitter.start(samples, corners)
    source, turns = _same_quads(fitter, earlier)
    kept = (source >= 0) & ~np.isin(source, spoilt)
    for name in ("fairness", "effort", "offset", "mean_gap", "areas"):
        getattr(fitter, name)[kept] = getattr(earlier, name)[source[kept]]
    for level in range(earlier.levels.max()):
        fitter.refine(np.flatnonzero(kept & (earlier.levels[source] > level)))
    for number in np.flatnonzero(kept).tolist():
        old = earlier.patches[source[number]]
        fitter.patches[number] = Patch(old.u, old.v, np.rot90(old.points, -turns[number]))
    fitter.close_seams(corners)
    return kept


def _same_quads(fitter: Fitter, earlier: Fitter) -> tuple[Ints, Ints]:
    """For each quad, the earlier one with the same sites and features or -1, and its corner that is now first."""
    source = cKDTree(earlier.sites.mean(axis=1)).query(fitter.sites.mean(axis=1))[1]
    turns = norm(earlier.sites[source] - fitter.sites[:, :1]).argmin(axis=1)
    halves = 4 * source[:, None] + (turns[:, None] + np.arange(4)) % 4
    shortest = norm(fitter.sites - np.roll(fitter.sites, 1, axis=1)).min(axis=1, keepdims=True)
    same = norm(earlier.sites.reshape(-1, 3)[halves] - fitter.sites) < _SAME_PLACE * shortest
    same &= earlier.network.curves[halves] == fitter.network.curves.reshape(-1, 4)
    same &= np.isclose(earlier.network.angle[halves], fitter.network.angle.reshape(-1, 4), atol=0.02)
    return np.where(same.all(axis=1), source, -1), turns
