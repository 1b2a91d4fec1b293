import io
import zipfile

import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st

import shapes
from mesh_to_nurbs.core import MeshError
from mesh_to_nurbs.core.readers.read import read_mesh

MESH = trimesh.Trimesh(*shapes.torus(around=6, across=4), process=False)


def three_mf(unit="millimeter", transform="1 0 0 0 1 0 0 0 1 0 0 0"):
    vertices = "".join('<vertex x="{}" y="{}" z="{}"/>'.format(*row) for row in MESH.vertices)
    triangles = "".join('<triangle v1="{}" v2="{}" v3="{}"/>'.format(*row) for row in MESH.faces)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        kind = "http://schemas.microsoft.com/3dmanufacturing/2013/01/3dmodel"
        link = f'<Relationship Target="/3D/3dmodel.model" Type="{kind}"/>'
        archive.writestr("_rels/.rels", f"<Relationships>{link}</Relationships>")
        archive.writestr(
            "3D/3dmodel.model",
            f'<model unit="{unit}" xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02"><resources>'
            f'<object id="1"><mesh><vertices>{vertices}</vertices><triangles>{triangles}</triangles></mesh></object>'
            f'</resources><build><item objectid="1" transform="{transform}"/></build></model>',
        )
    return stream.getvalue()


TEXTS = {
    "stl": MESH.export(file_type="stl_ascii").replace("solid ", "solid Tr\xe4ger", 1),
    "obj": "# Tr\xe4ger\n" + MESH.export(file_type="obj"),
    "ply": MESH.export(file_type="ply", encoding="ascii").decode().replace("comment ", "comment Tr\xe4ger "),
    "off": MESH.export(file_type="off").replace("\n", "\n# Tr\xe4ger\n", 1),
}
BINARIES = [
    ("stl", MESH.export(file_type="stl")),
    ("stl", b"solid" + MESH.export(file_type="stl")[5:]),
    ("ply", MESH.export(file_type="ply")),
    ("3mf", three_mf()),
]
FILES = BINARIES + [(suffix, text.encode()) for suffix, text in TEXTS.items()]


def read(folder, suffix, data):
    path = folder / f"mon d\xe9fi.{suffix}"
    path.write_bytes(data)
    return read_mesh(path)


def is_the_mesh(mesh):
    return np.allclose(mesh.vertices[mesh.faces], MESH.triangles, atol=1e-6)


@pytest.mark.parametrize(("suffix", "data"), FILES, ids=range(len(FILES)))
def test_each_format_in_any_letter_case(tmp_path, suffix, data):
    assert is_the_mesh(read(tmp_path, suffix.upper(), data))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("suffix", TEXTS)
def test_text_as_windows_saves_it(tmp_path, suffix, encoding):
    assert is_the_mesh(read(tmp_path, suffix, TEXTS[suffix].replace("\n", "\r\n").encode(encoding)))


@pytest.mark.parametrize(("old", "new"), [("endloop", "end loop"), ("endfacet\n", "")])
def test_the_dialects_of_text_stl(tmp_path, old, new):
    assert is_the_mesh(read(tmp_path, "stl", TEXTS["stl"].replace(old, new).encode()))


def test_obj_polygons_textures_and_negative_numbers(tmp_path):
    mesh = read(tmp_path, "obj", b"v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 \\\n 0\nf 1/1 2/2/2 3//3 4\nf -1 -2 -3\n")
    assert mesh.faces == [[0, 1, 2, 3], [3, 2, 1]]


def test_3mf_states_its_unit_and_place(tmp_path):
    mesh = read(tmp_path, "3mf", three_mf("inch", "2 0 0 0 2 0 0 0 2 5 0 0"))
    assert (mesh.units, mesh.factor) == ("in", 1) and np.allclose(mesh.vertices, 2 * MESH.vertices + (5, 0, 0))


@pytest.mark.parametrize(("suffix", "data"), [each for each in FILES if each[0] != "obj"], ids=range(len(FILES) - 1))
def test_a_truncated_file_is_refused(tmp_path, suffix, data):
    with pytest.raises(MeshError):
        read(tmp_path, suffix, data[: len(data) * 2 // 3])


@pytest.mark.parametrize(
    ("suffix", "data"),
    [("stl", bytes(80) + (2**31).to_bytes(4, "little") + bytes(50)), ("off", b"OFF\n1000000000000 1 0\n0 0 0\n")],
)
def test_a_header_that_promises_too_much_is_refused(tmp_path, suffix, data):
    with pytest.raises(MeshError, match=r"promises|limit"):
        read(tmp_path, suffix, data)


@given(file=st.sampled_from(FILES), place=st.floats(0, 1), junk=st.binary(max_size=6), cut=st.integers(0, 9))
def test_any_corruption_is_read_or_refused_in_one_line(tmp_path_factory, file, place, junk, cut):
    suffix, data = file
    at = int(place**3 * len(data))
    try:
        assert len(read(tmp_path_factory.getbasetemp(), suffix, data[:at] + junk + data[at + cut :]).faces)
    except MeshError as error:
        assert "\n" not in str(error) and ": " in str(error)
