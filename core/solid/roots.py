"""Roots of a function of one number. scipy.optimize takes longer to load than a small part takes to write."""

from collections.abc import Callable


def bracketed_root(function: Callable[[float], float], low: float, high: float, accuracy: float) -> float:
    """Return a place within `accuracy` of a change of sign between `low` and `high`, by Ridders' method (1979).

    The function must have opposite signs at the two. Each step at least halves the bracket.
    """
    at_low, at_high = function(low), function(high)
    while high - low > accuracy:
        middle = (low + high) / 2
        at_middle = function(middle)
        if at_middle == 0 or not low < middle < high:
            return middle
        step = (middle - low) * at_middle / (at_middle**2 - at_low * at_high) ** 0.5
        guess = middle + (step if at_low > 0 else -step)
        # A guess that stays clear of the ends closes the bracket from both sides.
        guess = min(max(guess, low + accuracy / 2), high - accuracy / 2)
        for place, value in ((middle, at_middle), (guess, function(guess))):
            if value == 0:
                return place
            if low < place < high and (value > 0) == (at_low > 0):
                low, at_low = place, value
            elif low < place < high:
                high, at_high = place, value
    return low if abs(at_low) < abs(at_high) else high
