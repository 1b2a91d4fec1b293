"""What a run hands back, in the user's coordinates."""

from collections.abc import Mapping

from ..arrays import Floats, Ints, record
from ..layout.method import Preview
from ..layout.stages import QuadMap, Regions
from ..report import Report
from .model import Model


@record
class Stages:
    """None stands for what the run stopped short of."""

    previews: Mapping[str, Preview]
    quads: QuadMap | None = None  # a Layout, unless the faces were recovered
    model: Model | None = None
    report: Report | None = None
    measured: tuple[Floats, Ints] | None = None  # the part of the given mesh that the report is about
    loose_facets: int = 0  # of a recovered solid: the faces that stand for a curved region with no surface
    primitive_faces: int = 0  # its planes, cylinders, cones, spheres and tori

    def regions(self, name: str) -> Regions | None:
        """The preview of that name, if it divides the mesh into regions."""
        preview = self.previews.get(name)
        return preview if isinstance(preview, Regions) else None
