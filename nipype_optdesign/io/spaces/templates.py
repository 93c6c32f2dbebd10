"""The template or space that a file's name gives, and whether two files can share a place."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...errors import InputError, Topic, note, quoted
from ..bids.choice import ANATOMICAL_SPACES, OWN_SPACES
from ..bids.sidecars import entities

#: FSL's template, in which CIFTI's voxels lie too.
_FSL = "MNI152NLin6Asym"
_FSL_NAME = re.compile(r"FSLMNI152|^MNI152_T1_|^HarvardOxford-")
#: Averages of adults' brains, which lie within a few mm of one another.
_ADULT = re.compile(r"(MNI152|ICBM).*|MNI(305|Colin27)?|IXI549Space", re.IGNORECASE)
_SURFACE = re.compile(r"fs(average|LR|native)")
_TEMPLATE = re.compile(r"(?:^|[_.])(?:space|tpl)-([A-Za-z0-9+]+)")


def space_of(name: object) -> str:
    """The ``space-`` or ``tpl-`` label in a file's name, with any cohort; empty for none."""
    file = Path(str(name)).name
    if not (labels := _TEMPLATE.findall(file)):
        return _FSL if _FSL_NAME.search(file) else ""
    # FreeSurfer's densities are one template, and their counts of vertices tell them apart.
    label = re.sub(r"^fsaverage[3-7]$", "fsaverage", labels[-1])
    cohort = entities(file).get("cohort")
    return f"{label}+{cohort}" if cohort else label


def is_shared(space: str) -> bool:
    """Whether a subject's runs in this space line up, whatever their grids."""
    return bool(space) and (space not in OWN_SPACES or space in ANATOMICAL_SPACES)


def check_template(source: Any, data: object, space: str | None = None) -> None:
    """Refuse an atlas or mask that is named for another space than the file ``data``.

    ``space`` replaces the label in the data's name. Near templates get only a note.
    """
    if not isinstance(source, str | os.PathLike):
        source = getattr(source, "get_filename", str)() or ""
    ours, theirs = space_of(source), space_of(f"space-{space}" if space else data)
    subject, other = (entities(str(name)).get("sub") for name in (source, data))
    if ours in OWN_SPACES and subject and other and subject != other:
        raise InputError(
            f"{source} is in the own space of sub-{subject}, but {data} is sub-{other}'s. "
            "Give each subject's own, or use a template."
        )
    on_mesh = os.fspath(source).endswith((".gii", ".annot", ".dlabel.nii", ".dscalar.nii"))
    if _SURFACE.match(theirs) and not _SURFACE.match(ours):
        theirs = _FSL if theirs == "fsLR" and not on_mesh else ""
    if not ours or not theirs or ours.casefold() == theirs.casefold():
        return
    facts = f"{source} is named for the space {quoted(ours)}, but {data} is in {quoted(theirs)}."
    topic = Topic(str(data), f"{source} in {ours}, data in {theirs}")
    if _ADULT.fullmatch(ours) and _ADULT.fullmatch(theirs):
        note(f"{facts} These differ by up to a few mm, and nothing was registered.", topic=topic)
    elif {ours, theirs} <= set(OWN_SPACES) or theirs.partition("+")[0] == ours:
        note(f"{facts} They are taken to line up.", topic=topic)
    else:
        raise InputError(
            f"{facts} Nothing is registered here: give one in the data's space, or if the two do "
            "line up, correct its name."
        )


def check_one_space(names: Iterable[object]) -> None:
    """Refuse files whose names put them in spaces that do not line up."""
    names = list(names)
    spaces = {space_of(name): name for name in reversed(names)}
    spaces.pop("", None)
    for space, name in spaces.items():
        if space in OWN_SPACES and len({entities(str(n)).get("sub") for n in names} - {None}) > 1:
            raise InputError(
                f"{name} is in its subject's own space, {quoted(space)}, in which subjects do "
                "not line up. Give images in one template."
            )
    if len(spaces) > 1:
        (first, ours), (second, theirs), *_ = sorted(spaces.items())
        facts = f"{ours} is in the space {quoted(first)}, but {theirs} is in {quoted(second)}."
        if not all(map(_ADULT.fullmatch, spaces)):
            raise InputError(f"{facts} Give images in one template.")
        note(f"{facts} These differ by up to a few mm, and nothing was registered.")
