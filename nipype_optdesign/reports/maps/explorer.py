"""The data of a report's viewer, which ``explorer.js`` draws.

nilearn's ``view_img`` shows one map, and importing it takes longer than a whole report.
"""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from numpy.typing import NDArray

from ...model.space import Space
from ..page import Page
from .backdrop import Backdrop
from .drawing import volume_of
from .overlay import Overlay

_PIXELS = 120
_MOST_PEAKS = 50


def add_explorer(
    page: Page, space: Space, overlays: Mapping[str, Overlay], peaks: Mapping[str, int]
) -> None:
    """Add a viewer, if the space has voxels. ``peaks`` are locations to jump to, by name."""
    if (volume := volume_of(space)) is None:
        return
    backdrop, at = volume
    if at is not None:
        shown = {name: np.flatnonzero(at == peak) for name, peak in peaks.items()}
        peaks = {name: int(own[len(own) // 2]) for name, own in shown.items() if len(own)}
    page.explorer(
        _content(backdrop, {name: overlay.on(at) for name, overlay in overlays.items()}, peaks),
        "Click or drag to move through the volume, or use the arrow and page keys.",
    )


def _content(
    backdrop: Backdrop, overlays: Mapping[str, Overlay], peaks: Mapping[str, int]
) -> dict[str, Any]:
    pixel = float(backdrop.extent.max()) / _PIXELS
    # Never coarser than the voxels, nor needlessly fine along a thin axis.
    steps = [
        backdrop.steps(axis, min(max(pixel, size / 3), size))
        for axis, size in enumerate(backdrop.voxel_sizes)
    ]
    used = backdrop.locations >= 0
    order = backdrop.locations[used]
    voxels = np.argwhere(used)[np.argsort(order)]
    return {
        "shape": used.shape,
        "affine": backdrop.affine[:3].tolist(),
        "box": backdrop.box.tolist(),
        "extent": backdrop.extent.tolist(),
        "greyShape": [len(step) for step in steps],
        "grey": _packed((63 * backdrop.grey(steps)).astype(np.uint8) * 4),
        "inside": _packed(used.astype(np.uint8)),
        "maps": [_map(name, overlay, order) for name, overlay in overlays.items()],
        "peaks": [[name, voxels[at].tolist()] for name, at in list(peaks.items())[:_MOST_PEAKS]],
    }


def _map(name: str, overlay: Overlay, order: NDArray[Any]) -> dict[str, Any]:
    values = np.where(overlay.opacity > 0, overlay.values, np.nan).astype("<f4")
    # Three digits are shown, and the bits below them would not compress.
    rounded = (values.view("<u4") + 0x400) & 0xFFFFF800
    return {
        "name": name,
        "label": overlay.label,
        "range": overlay.range,
        "colours": [to_hex(rgba) for rgba in overlay.colours(np.linspace(0, 1, 64))],
        "values": _packed(rounded[order]),
        "opacity": _packed((15 * overlay.opacity[order]).round().astype(np.uint8) * 17),
    }


def _packed(array: NDArray[Any]) -> str:
    return base64.b64encode(zlib.compress(array.tobytes(), 3)).decode()
