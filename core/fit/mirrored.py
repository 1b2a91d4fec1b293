"""The fit of a sector, as the search sees it, by a fitter that has the whole layout."""

from dataclasses import replace

import numpy as np

from ..arrays import Ints
from ..mesh.mirrors import Mirrors
from ..symmetry.measuring import is_turned, patch_image
from .fitter import Fitter
from .setup import FitSetup


class MirroredFitter(Fitter):
    """Treats a patch and its images alike, and makes each their mean. The space is linear, so that keeps the seams."""

    def __init__(self, setup: FitSetup, mirrors: Mirrors) -> None:
        super().__init__(setup)
        self._mirrors, self._count = mirrors, len(self.levels) // mirrors.copies
        self._average(np.arange(len(self.levels)))

    def with_images(self, patches: Ints) -> Ints:
        return (np.unique(patches % self._count) + self._count * np.arange(self._mirrors.copies)[:, None]).ravel()

    def warm_start(self, earlier: Fitter) -> Ints:
        kept = super().warm_start(earlier)
        self._average(np.arange(len(self.levels)))
        return kept

    def step(self, active: Ints, thorough: bool = False) -> None:
        super().step(self.with_images(active), thorough)
        self._average(active)

    def settle(self, active: Ints) -> None:
        super().settle(self.with_images(active))
        self._average(active)

    def refine(self, chosen: Ints) -> None:
        super().refine(self.with_images(chosen))

    def resist_folds(self, chosen: Ints) -> None:
        super().resist_folds(self.with_images(chosen))

    def stiffen(self, chosen: Ints) -> None:
        super().stiffen(self.with_images(chosen))

    def _average(self, patches: Ints) -> None:
        copies = np.arange(self._mirrors.copies)
        rows = [(self._mirrors.matrix(copy), bool(turned)) for copy, turned in enumerate(is_turned(copies))]
        for own in (np.unique(patches % self._count)[:, None] + self._count * copies).tolist():
            images = [patch_image(self._patches[number], *row) for number, row in zip(own, rows, strict=True)]
            mean = replace(images[0], points=np.mean([image.points for image in images], axis=0))
            self._patches |= {number: patch_image(mean, *row) for number, row in zip(own, rows, strict=True)}
