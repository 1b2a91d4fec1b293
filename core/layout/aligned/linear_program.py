"""A linear program with a cost for each unknown that is convex and piecewise linear.

It is solved by the primal-dual hybrid gradient method with diagonal steps (Pock and Chambolle 2011), over-relaxed
(Condat 2013). That is only accurate enough to be rounded, but its time is linear and it can start from an old solution.
"""

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats, record
from ...mesh.sparse import scaled_rows

_DUAL_WEIGHT = 3.0  # about how much further the dual values have to move than the unknowns
_OVER_RELAXATION = 1.8


@record
class LinearProgram:
    """The saddle point of f(x) - y · (`rows` x - `targets`), whose dual values y lie between `lowest` and `highest`.

    So a row's shortfall costs `highest` a unit, and its excess earns `lowest`. The cost f has a slope between each two
    knots of an unknown, which stays between its first and its last. The last may be infinite.
    """

    knots: Floats  # (K + 1, N) rising
    slopes: Floats  # (K, N) rising
    rows: csr_array  # (M, N)
    targets: Floats  # (M,)
    lowest: Floats  # (M,)
    highest: Floats  # (M,)

    def improve(self, unknowns: Floats, duals: Floats, rounds: int) -> tuple[Floats, Floats]:
        """Return the unknowns (N,) and the dual values (M,) after that many rounds from these."""
        sizes = abs(self.rows)
        steps = 1 / (_DUAL_WEIGHT * sizes.sum(axis=0).clip(1))
        dual_steps = _DUAL_WEIGHT / sizes.sum(axis=1).clip(1)
        forward, backward = scaled_rows(self.rows, dual_steps), scaled_rows(csr_array(self.rows.T), steps)
        shifts, targets, inner = steps * self.slopes, dual_steps * self.targets, self.knots[1:-1].sum(axis=0)
        x, y = unknowns, duals
        for _ in range(rounds):
            # The proximal step of f fills one stretch between knots after another.
            filled = np.maximum(x + backward @ y - shifts, self.knots[:-1])
            unknowns = np.minimum(filled, self.knots[1:], out=filled).sum(axis=0) - inner
            move = unknowns - x
            duals = np.minimum(np.maximum(y + targets - forward @ (unknowns + move), self.lowest), self.highest)
            x, y = x + _OVER_RELAXATION * move, y + _OVER_RELAXATION * (duals - y)
        return unknowns, duals
