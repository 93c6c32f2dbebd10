"""Dense CIFTI-2 files: a NIfTI-2 header, XML that says what each column is, and a matrix.

nibabel handles the XML an index at a time, which for 91,282 grayordinates takes 0.4 s to read
and 0.7 s to write. So files are taken apart here, and nibabel is left the binary header.
"""

import os
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from numpy.typing import NDArray

from ....errors import InputError
from ....model.arrays import FloatArray, IntArray
from ...images import reading_image
from ...text import check_file

MAX_VERTICES = 5_000_000

_PREFIX = "CIFTI_STRUCTURE_"
_EXTENSION_CODE = 32
_FIRST_EXTENSION = 544
_SUFFIXES = tuple(
    f".{density}{kind}.nii" for density in "dp" for kind in ("tseries", "scalar", "label", "conn")
)


@dataclass(frozen=True, eq=False)
class BrainModel:
    """A structure's stretch of columns."""

    #: As in CIFTI, less its prefix: CORTEX_LEFT, THALAMUS_RIGHT.
    name: str
    #: Each column's vertex, or its voxel as (columns, 3).
    indices: IntArray
    #: Those of the whole mesh; 0 for a structure of voxels.
    n_vertices: int = 0


@dataclass(frozen=True, eq=False)
class CiftiFile:
    name: str
    #: Maps by columns; it is read when it is sliced.
    values: Any
    models: tuple[BrainModel, ...]
    #: The grid of the voxels, if there are any.
    shape: tuple[int, ...]
    affine: FloatArray
    #: The seconds between maps, for a time series; else None.
    step: float | None
    #: Each map's name and, in a file of labels, its table.
    maps: tuple[tuple[str, dict[int, str]], ...]


def is_cifti(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source).lower().endswith(_SUFFIXES)
    return isinstance(source, nib.Cifti2Image)


def open_cifti(source: Any, name: str) -> CiftiFile:
    """Check a file or an image, without reading its values."""
    path = None if isinstance(source, nib.Cifti2Image) else check_file(source)
    name = str(path or source.get_filename() or name)
    with reading_image(name, "CIFTI file"):
        xml, values = _split(path) if path else (source.header.to_xml(), source.dataobj)
        if (layout := _layout(xml)) is None:
            raise InputError(
                f"{name} is not a dense CIFTI-2 file. Give a .dtseries.nii, with any --atlas."
            )
        if len(values.shape) != 2 or values.shape[1] != sum(len(m.indices) for m in layout.models):
            raise ValueError("its brain models do not match its data")
    return replace(layout, name=name, values=values)


@lru_cache(maxsize=4)
def _layout(xml: bytes) -> CiftiFile | None:
    """All but the name and values, which a study's runs have alike. None if it is not dense."""
    root = ElementTree.fromstring(xml.rstrip(b"\0"))
    axes = {m.attrib["AppliesToMatrixDimension"]: m for m in root.iter("MatrixIndicesMap")}
    if "1" not in axes or axes["1"].find("BrainModel") is None or root.get("Version") == "1.0":
        return None
    maps, columns = axes["0"], axes["1"]
    shape, affine = _grid(columns.find("Volume"))
    listed = sorted(columns.iter("BrainModel"), key=lambda m: int(m.attrib["IndexOffset"]))
    models = tuple(_model(element, shape) for element in listed)
    step = None
    if maps.get("SeriesUnit", "").upper() == "SECOND":
        step = float(maps.attrib["SeriesStep"]) * 10.0 ** int(maps.get("SeriesExponent", 0))
    named = tuple(
        (
            (one.findtext("MapName") or "").strip(),
            {int(label.attrib["Key"]): (label.text or "").strip() for label in one.iter("Label")},
        )
        for one in maps.iter("NamedMap")
    )
    return CiftiFile("", None, models, shape, affine, step, named)


def _split(path: Path) -> tuple[bytes, ArrayProxy]:
    with open(path, "rb") as file:
        header = nib.Nifti2Header(file.read(nib.Nifti2Header.sizeof_hdr), check=False)
        if header["sizeof_hdr"] != nib.Nifti2Header.sizeof_hdr:
            raise ValueError("it has no NIfTI-2 header")
        offset, dtype = int(header["vox_offset"]), header.get_data_dtype()
        shape = tuple(int(size) for size in header["dim"][5:7])
        expected = offset + shape[0] * shape[1] * dtype.itemsize
        if (stored := path.stat().st_size) < expected:
            raise InputError(f"{path} is truncated: {stored:,} of {expected:,} bytes are there.")
        file.seek(_FIRST_EXTENSION)
        while file.tell() < offset:
            size, code = struct.unpack(f"{header.endianness}ii", file.read(8))
            content = file.read(max(size - 8, 0))
            if code == _EXTENSION_CODE:
                slope, inter = header.get_slope_inter()
                return content, ArrayProxy(path, (shape, dtype, offset, slope or 1.0, inter or 0.0))
    raise ValueError("it has no CIFTI extension")


def _grid(volume: Any) -> tuple[tuple[int, ...], FloatArray]:
    if volume is None:
        return (), np.eye(4)
    matrix = volume.find("TransformationMatrixVoxelIndicesIJKtoXYZ")
    affine = np.array(matrix.text.split(), dtype=float).reshape(4, 4)
    affine[:3] *= 10.0 ** (int(matrix.get("MeterExponent", -3)) + 3)
    return tuple(map(int, volume.attrib["VolumeDimensions"].split(","))), affine


def _model(element: Any, shape: tuple[int, ...]) -> BrainModel:
    name = element.attrib["BrainStructure"].removeprefix(_PREFIX)
    indices = np.fromstring(element[0].text, dtype=np.int64, sep=" ")
    on_mesh = element.attrib["ModelType"].endswith("SURFACE")
    n_vertices = int(element.attrib["SurfaceNumberOfVertices"]) if on_mesh else 0
    indices = indices if on_mesh else indices.reshape(-1, 3)
    limit = n_vertices if on_mesh else shape
    if indices.min() < 0 or np.any(indices >= limit) or n_vertices > MAX_VERTICES:
        raise ValueError(f"{name} lies outside its mesh or grid")
    return BrainModel(name, indices, n_vertices)


def models_xml(models: Sequence[BrainModel], shape: tuple[int, ...], affine: FloatArray) -> bytes:
    """The XML that describes the columns."""
    axis = _axis(1, "BRAIN_MODELS")
    if shape:
        volume = ElementTree.SubElement(axis, "Volume", VolumeDimensions=",".join(map(str, shape)))
        tag = "TransformationMatrixVoxelIndicesIJKtoXYZ"
        ElementTree.SubElement(volume, tag, MeterExponent="-3").text = _rows(affine)
    offset = 0
    for model in models:
        about = {
            "IndexOffset": str(offset),
            "IndexCount": str(len(model.indices)),
            "ModelType": f"CIFTI_MODEL_TYPE_{'SURFACE' if model.n_vertices else 'VOXELS'}",
            "BrainStructure": _PREFIX + model.name,
            **({"SurfaceNumberOfVertices": str(model.n_vertices)} if model.n_vertices else {}),
        }
        element = ElementTree.SubElement(axis, "BrainModel", about)
        tag = "VertexIndices" if model.n_vertices else "VoxelIndicesIJK"
        ElementTree.SubElement(element, tag).text = _rows(np.atleast_2d(model.indices))
        offset += len(model.indices)
    return bytes(ElementTree.tostring(axis))


def cifti_bytes(values: NDArray[Any], columns_xml: bytes, maps: Sequence[str] | float) -> bytes:
    """A file of ``values``, (columns, maps): scalars with names, or a series with a TR."""
    if isinstance(maps, Sequence):
        axis, intent = _axis(0, "SCALARS"), (3006, b"ConnDenseScalar")
        for name in maps:
            ElementTree.SubElement(ElementTree.SubElement(axis, "NamedMap"), "MapName").text = name
    else:
        axis, intent = _axis(0, "SERIES"), (3002, b"ConnDenseSeries")
        axis.attrib.update(SeriesExponent="0", SeriesStart="0", SeriesUnit="SECOND")
        axis.attrib.update(NumberOfSeriesPoints=str(values.shape[1]), SeriesStep=str(maps))
    xml = b'<CIFTI Version="2"><Matrix>%b%b</Matrix></CIFTI>' % (
        ElementTree.tostring(axis),
        columns_xml,
    )
    xml += b"\0" * (-(len(xml) + 8) % 16)
    header = nib.Nifti2Header(endianness="<")
    header.set_data_dtype(np.float32)
    header.set_data_shape((1, 1, 1, 1, *values.shape[::-1]))
    header["intent_code"], header["intent_name"] = intent
    header["vox_offset"] = _FIRST_EXTENSION + 8 + len(xml)
    extension = struct.pack("<iii", 1, len(xml) + 8, _EXTENSION_CODE) + xml
    return bytes(header.binaryblock + extension + values.astype("<f4", copy=False).tobytes())


def _axis(dimension: int, kind: str) -> ElementTree.Element:
    return ElementTree.Element(
        "MatrixIndicesMap",
        AppliesToMatrixDimension=str(dimension),
        IndicesMapToDataType=f"CIFTI_INDEX_TYPE_{kind}",
    )


def _rows(values: NDArray[Any]) -> str:
    return "\n".join(" ".join(map(str, row)) for row in values.tolist())
