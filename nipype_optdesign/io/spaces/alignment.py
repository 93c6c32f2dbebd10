"""Bringing runs or maps on different grids, or with slightly different montages, to one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, listing, note
from ...model.space import Space, check_one_frame
from .nirs.channels import Channels
from .resampling import interpolation, overlap, same_lattice
from .templates import check_one_space, is_shared, space_of
from .volume import Mask

_Named = tuple[object, Space]

#: The least share of the smaller of two grids that must lie within the other.
_MIN_OVERLAP = 0.5


def reference_run(named: Sequence[_Named]) -> int:
    """Which of these spaces, each with its file's name, the others are to be brought to.

    It is the commonest; of equally common grids, the coarsest, so that no detail is made up.
    """
    check_one_space(name for name, _ in named)
    kinds: list[list[int]] = []
    for index, (_, space) in enumerate(named):
        own = next((kind for kind in kinds if named[kind[0]][1].same_frame(space)), None)
        if own is None:
            kinds.append([index])
        else:
            own.append(index)
    best = max(kinds, key=lambda kind: (len(kind), _preference(named[kind[0]][1])))
    name, target = named[best[0]]
    for kind in kinds:
        if kind is not best:
            other, space = named[kind[0]]
            more = f" and {len(kind) - 1} more" * (len(kind) > 1)
            note(f"{other}{more}: {_change((other, space), (name, target))}")
    return best[0]


def _preference(space: Space) -> float:
    if isinstance(space, Mask):
        return float(round(space.voxel_sizes.prod(), 3))
    return space.inside.size if isinstance(space, Channels) else 0


def _change(given: _Named, reference: _Named) -> str:
    """What bringing one to the other does. Raises if they are not the same places."""
    (name, space), (first, target) = given, reference
    if isinstance(space, Channels) and isinstance(target, Channels) and space.resembles(target):
        differing = sorted(set(space.montage) ^ set(target.montage))
        return (
            f"the long channels are taken to be those of {first}, from which they differ in "
            f"{listing(differing)}."
        )
    if not (isinstance(space, Mask) and isinstance(target, Mask)):
        check_one_frame([reference, given])
    assert isinstance(space, Mask) and isinstance(target, Mask)
    named = is_shared(space_of(name)) and is_shared(space_of(first))
    if max(overlap(space, target), overlap(target, space)) < _MIN_OVERLAP:
        raise InputError(
            f"{name} is on another grid than {first}, and they hardly overlap. "
            "Register them to one template."
        )
    if not named and _as_from_a_scanner(space, target):
        raise InputError(
            f"{name} is on another grid than {first}, turned or shifted as in a scanner's space. "
            "Register them to one template; if they are in one, put space- in their names."
        )
    how = "reordered" if same_lattice(space, target) else "resampled linearly"
    proviso = "" if named else " That is right only if they are in one template."
    return f"{how} onto the grid of {first}.{proviso}"


def _as_from_a_scanner(space: Mask, target: Mask) -> bool:
    """Whether one grid is oblique to the other, or is the same box in another place."""
    steps = np.linalg.solve(target.affine, space.affine)[:3, :3]
    oblique = (np.abs(steps) > 1e-3).sum() > 3
    same_box = space.inside.shape == target.inside.shape and np.allclose(steps, np.eye(3), 0, 1e-3)
    return bool(oblique or same_box)


def brought_to(target: Any, values: NDArray[Any], space: Any) -> tuple[NDArray[Any], Any]:
    """``values``, (..., locations in use), at the locations of `reference_run`'s choice."""
    if space.same_frame(target):
        return values, space
    if isinstance(space, Channels):
        place = {name: index for index, name in enumerate(space.names)}
        names = target.within(np.ones_like(target.inside)).names
        inside = np.array([name in place for name in names])
        return values[..., [place[n] for n in names if n in place]], target.within(inside)
    inside, weights = interpolation(space, target)
    moved = (weights @ values.reshape(-1, space.size).T).T.astype(values.dtype)
    return moved.reshape(*values.shape[:-1], -1), replace(target, inside=inside, background=None)
