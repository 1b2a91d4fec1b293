"""The stages of the aligned layout that are there to be looked at."""

from dataclasses import replace
from typing import Self

import numpy as np

from ...arrays import Floats, Ints, cross, record
from ..stages import Regions
from .cross_field import CrossField
from .fans import Fans
from .t_mesh import TMesh

_ARM = 0.55  # of the square root of a face's area
_LIFT = 0.15  # of an arm, so that the mesh does not hide it


@record
class FieldPreview:
    strokes: Floats  # (N, 2, 3) two for each cross
    singularities: Floats  # (S, 3)
    valences: Ints  # (S,)

    def scaled(self, factor: float, then_add: Floats | float = 0.0) -> Self:
        return replace(
            self, strokes=self.strokes * factor + then_add, singularities=self.singularities * factor + then_add
        )


def show_field(field: CrossField, fans: Fans) -> FieldPreview:
    """Return a cross on every second face, and the singularities that lie on no curve."""
    mesh, shown = field.network.features.mesh, slice(None, None, 2)
    lengths, normals = _ARM * np.sqrt(mesh.areas[shown, None]), field.normals[shown]
    centres = mesh.vertices[mesh.faces[shown]].mean(axis=1) + _LIFT * lengths * normals
    arms = lengths * np.stack([field.directions[shown], cross(normals, field.directions[shown])])
    is_singular = (fans.valence != 4) & ~field.network.on_curve
    strokes = np.stack([centres - arms, centres + arms], axis=2).reshape(-1, 2, 3)
    return FieldPreview(strokes, mesh.vertices[is_singular], fans.valence[is_singular])


def show_partition(field: CrossField, t_mesh: TMesh) -> Regions:
    """Return the cells of the T-mesh, each with one of its corners as its site."""
    mesh = field.network.features.mesh
    firsts = np.unique(t_mesh.cell_of[t_mesh.steps // 3], return_index=True)[1]
    return Regions(mesh.vertices, mesh.faces, t_mesh.cell_of, mesh.faces.ravel()[t_mesh.steps[firsts]])
