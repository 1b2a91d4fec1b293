"""What the report says about struts."""

from dataclasses import replace

import numpy as np

from ..beams.beams import Beams
from ..brep.brep import Brep
from ..prepare.prepared import Prepared
from ..report import Report, StrutFigures
from .exact_faces import patch_moments, triple


def with_struts(report: Report, brep: Brep, beams: Beams, prepared: Prepared) -> Report:
    if beams.strut_of is None:
        return replace(report, notes=(*report.notes, "Found no struts, and laid out patches all over."))
    figures = tuple(
        StrutFigures(
            start=triple(strut.axis[0]),
            end=triple(strut.axis[-1]),
            length=strut.length,
            area=strut.area,
            patches=tuple(np.flatnonzero(beams.strut_of == number).tolist()),
        )
        for number, strut in enumerate(beams.scaled(prepared.size, prepared.centre).struts)
    )
    areas = patch_moments(brep)[0]
    notes = ("Measured against the mesh with its edited struts.",) if beams.reshaped else ()
    share = float(areas[beams.strut_of >= 0].sum() / areas.sum())
    return replace(report, struts=figures, strut_share=share, notes=report.notes + notes)
