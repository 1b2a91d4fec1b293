"""The features and struts that a layout is to keep, and those that it has lost."""

from dataclasses import field, replace

import numpy as np

from ..arrays import Floats, record
from ..beams.beams import Beams
from ..beams.dropping import without_struts
from ..features.dropping import DroppedFeature, drop_features
from ..features.features import Features
from ..features.marked import Misfit

_ONE_PLACE = 0.02  # of the longest side


@record
class Omissions:
    """What a layout leaves out of the part. It is stored with the layout, so that every later report can say so."""

    dropped: tuple[DroppedFeature, ...] = ()
    misfits: tuple[Misfit, ...] = ()  # marks that no primitive fits
    rounded: float = 0.0  # slits and blades narrower than this were widened
    given_up: str = ""  # the method that was asked for, if its fallback made the layout

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> "Omissions":
        dropped = (replace(one, point=one.point * factor + then_add) for one in self.dropped)
        misfits = (
            replace(one, point=one.point * factor + then_add, distance=one.distance * factor) for one in self.misfits
        )
        return Omissions(tuple(dropped), tuple(misfits), self.rounded * factor, self.given_up)


@record
class KeptFeatures:
    """Each `without` method returns None if it finds nothing to drop."""

    features: Features
    beams: Beams | None = None
    omissions: Omissions = field(default_factory=Omissions)

    def blamed_for(self, points: Floats) -> list[DroppedFeature]:
        """Return the primitives and creases that are near enough to one of the points (N, 3) to be its cause."""
        return drop_features(self.features, points)[1] if self.features and len(points) else []

    def without_those_near(self, points: Floats) -> "KeptFeatures | None":
        """Drop the feature nearest to each point (N, 3), and the struts at the points."""
        features, dropped = drop_features(self.features, points)
        if not self.beams:
            return self._after(features, None, dropped)
        beams, struts = without_struts(self.beams, points, 0.0 if dropped else 1.0)
        return self._after(features, beams, dropped + struts)

    def without_features_near(self, points: Floats, why: str) -> "KeptFeatures | None":
        """Drop the feature nearest to each point (N, 3), and no strut. `why` ends the report's note."""
        features, dropped = drop_features(self.features, points)
        return self._after(features, self.beams, [replace(one, why=why) for one in dropped])

    def without_minor_near(self, points: Floats) -> "KeptFeatures | None":
        """Drop the feature nearest to each point (N, 3), unless it is a bore or a large flat."""
        places = points[np.unique(np.rint(points / _ONE_PLACE), axis=0, return_index=True)[1]]
        is_minor = [not any(one.is_major for one in self.blamed_for(place[None])) for place in places]
        return self.without_features_near(places[np.array(is_minor, dtype=bool)], "")

    def without_any(self) -> "KeptFeatures | None":
        """Drop all features or, if there are none, all struts."""
        features, dropped = drop_features(self.features, None)
        if dropped or not self.beams:
            return self._after(features, self.beams, dropped)
        return self._after(features, *without_struts(self.beams, None, 1.0))

    def _after(self, features: Features, beams: Beams | None, dropped: list[DroppedFeature]) -> "KeptFeatures | None":
        if not dropped:
            return None
        return KeptFeatures(features, beams, replace(self.omissions, dropped=(*self.omissions.dropped, *dropped)))
