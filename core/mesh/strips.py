"""Triangles between closed rows of vertices. Rows run counter-clockwise, seen from the upper one's side."""

import numpy as np

from ..arrays import Floats, Ints


def zipped(lower: Ints, lower_shares: Floats, upper: Ints, upper_shares: Floats) -> Ints:
    """Each vertex has its share of the way round, from zero up. Those with the same share get an edge."""
    order = np.argsort(np.r_[lower_shares[1:], 1.0, upper_shares[1:], 1.0], kind="stable")
    below = order < len(lower)
    i: Ints = np.cumsum(below) - below
    j = np.arange(len(order)) - i
    ahead = np.where(below, lower[(i + 1) % len(lower)], upper[(j + 1) % len(upper)])
    return np.column_stack([lower[i % len(lower)], ahead, upper[j % len(upper)]])
