"""The interface of a layout method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Protocol, Self

from ..arrays import Floats
from ..features.dropping import DroppedFeature
from ..progress import Clock
from .kept_features import KeptFeatures
from .part import Part
from .stages import Layout, Regions


class Preview(Protocol):
    """A stage to look at, such as `Regions`. `host/storage.py` must know its kind."""

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self: ...


class Previews(Mapping[str, Preview]):
    """Previews by name, each made when it is first read. A conversion to a file reads none."""

    def __init__(self, **makers: Callable[[], Preview]) -> None:
        self._makers = {name: cache(make) for name, make in makers.items()}

    @classmethod
    def changed(
        cls, previews: Mapping[str, Preview], change: Callable[[Preview], Preview], only: Container[str] | None = None
    ) -> Self:
        """Return the previews, or `only` those of some names, as the function will change them."""

        def maker(name: str) -> Callable[[], Preview]:
            return lambda: change(previews[name])

        return cls(**{name: maker(name) for name in previews if only is None or name in only})

    def with_more(self, **makers: Callable[[], Preview]) -> Self:
        """Return the previews with these added, or in place of those of the same names."""
        return type(self)(**(self._makers | makers))

    def __getitem__(self, name: str) -> Preview:
        return self._makers[name]()

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __reduce__(self) -> tuple[type, tuple[dict[str, Preview]]]:
        return dict, (dict(self),)  # the makers cannot be pickled


@dataclass(frozen=True, kw_only=True, eq=False)
class Draft:
    """What a method hands over. A subclass may hold what the method needs to make its next draft."""

    layout: Layout
    previews: Mapping[str, Preview] = field(default_factory=dict)  # by the names in the method's row
    dropped: tuple[DroppedFeature, ...] = ()  # those that the method has no way to keep
    rounded: float = 0.0  # slits and blades narrower than this were widened
    exceeds_count: bool = False  # the features took far more patches than were asked for


class LayoutMethod(ABC):
    """A way to cover a part with quads. It makes a valid layout or raises, and never drops a feature to try again."""

    def __init__(self, part: Part, clock: Clock) -> None:
        self.part = part
        self.clock = clock

    def find_features(self) -> KeptFeatures:
        """Find what the layout should keep: the marked features, and the detected ones if the settings say so."""
        with self.clock.stage("features"):
            return self.part.features

    @abstractmethod
    def lay_out(self, kept: KeptFeatures) -> Draft:
        """Lay out quads round the features. Each later call has fewer, and may reuse the work away from the change.

        Raises LayoutError, as a StuckError if the places are known, and MeshError for a part that does not suit.
        """

    def add_quads(self, draft: Draft, near: Floats) -> Draft | None:
        """Make smaller quads near the points (N, 3), or return None if the method cannot. Raises LayoutError."""
        return None

    def shorten_sides(self, draft: Draft) -> Draft | None:
        """Split the sides that reach far round a hole in a plane, or return None if none do. Raises LayoutError."""
        return None

    def resume(self, tiles: Regions) -> Draft | None:
        """Make quads of an earlier run's tiles, or return None to start afresh. Raises LayoutError."""
        return None
