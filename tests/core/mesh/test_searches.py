"""The array forms of two searches, against the plain ways of doing them."""

import numpy as np
import pytest

from mesh_to_nurbs.core.mesh.chains import chain_labels, chains
from mesh_to_nurbs.core.mesh.self_intersections import overlapping_boxes


@pytest.mark.parametrize("count", [2, 3, 9, 64, 700])
@pytest.mark.parametrize("share", [0.5, 1.0])
def test_boxes_that_only_touch_or_are_flat_overlap_too(count, share):
    random = np.random.default_rng(count)
    corners = random.integers(0, 1 + round(count ** (1 / 3)), (count, 3))
    low, high = (1e3 + 0.1 * one for one in (corners, corners + random.integers(0, 2, (count, 3))))
    among = np.arange(count) < share * count
    overlaps = ((low[:, None] <= high) & (low <= high[:, None])).all(axis=2) & (among | among[:, None])
    found = [sorted(pair) for batch in overlapping_boxes(low, high, among) for pair in np.transpose(batch).tolist()]
    assert sorted(found) == np.argwhere(np.triu(overlaps, 1)).tolist()


def test_the_labels_of_chains_are_those_of_the_paths():
    random = np.random.default_rng(0)
    edges = np.unique(np.sort(random.integers(200, size=(190, 2))), axis=0)
    edges = np.r_[edges[edges[:, 0] != edges[:, 1]], [[200, 201], [201, 202], [202, 200]]]
    is_stop = np.r_[random.random(200) < 0.1, [False] * 3]
    chain, ends = chain_labels(edges, is_stop)
    paths = chains(edges, np.flatnonzero(is_stop))
    assert len(ends) == len(paths)
    for path, steps in paths:
        assert np.flatnonzero(chain == chain[steps[0]]).tolist() == sorted(steps)
        first, last = sorted(ends[chain[steps[0]]])
        assert [first, last] == sorted(path[[0, -1]]) or (path[0] >= 200 and first == last >= 200)
