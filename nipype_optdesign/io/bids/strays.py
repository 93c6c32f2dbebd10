"""Telling a study's series from what other tools, and people, have left among them."""

from collections import Counter
from collections.abc import Callable, Sequence

from ...errors import InputError, note
from .choice import some_names, values
from .listing import ACQUISITION, DERIVED, RAW, BidsFile, Dataset


def sound_series(
    dataset: Dataset,
    found: list[BidsFile],
    *,
    derived: bool,
    lenient: bool,
    asked_for: Callable[[list[BidsFile]], list[BidsFile]],
) -> list[BidsFile]:
    """The series among ``found``. Only those ``asked_for`` get a note or a refusal.

    An odd name beside a proper one is a copy. Alone it may be a run, and is one if ``lenient``.
    """
    series = [
        file
        for file in found
        if (file.is_preprocessed if derived else file.is_series and not file.get("desc"))
    ]
    keys = (*RAW, *DERIVED) if derived else RAW
    odd = {file for file in series if not dataset.is_well_named(file, keys)}
    sound = {file.acquisition for file in series if file not in odd}
    alone = asked_for([file for file in series if file in odd and file.acquisition not in sound])
    if alone and (lenient or not (derived and sound)):
        unreadable = _unreadable(alone, keys)
        if unreadable or not lenient:
            skip = "" if unreadable else ", or give --skip-bids-validation"
            raise InputError(
                f"{(unreadable or alone)[0].path} is not named as BIDS requires. Rename it or "
                f"list it in .bidsignore{skip}."
            )
        odd -= set(alone)
    if strays := asked_for([file for file in found if file in odd or _may_be_series(file)]):
        note(
            f"Left out, as not named as BIDS names a run: {some_names(strays)}.",
            values(strays, "sub"),
        )
    return [file for file in series if file not in odd]


def _unreadable(files: list[BidsFile], keys: Sequence[str]) -> list[BidsFile]:
    """Those whose names don't say which run they are, such as ``_run1`` beside ``_run2``."""
    stems = {(tuple(map(f.get, keys)), f.path.name.partition(".")[0]) for f in files}
    uses = Counter(known for known, _ in stems)
    return [f for f in files if uses[tuple(map(f.get, keys))] > 1 or not f.has_labels]


def _may_be_series(file: BidsFile) -> bool:
    """Such as SPM's ``swsub-01_bold.nii``, or ``sub-01_bold_smooth.nii.gz``."""
    named = "_bold" in file.path.name.replace("_boldref", "") and file.suffix != "mask"
    return named and bool(file.kind) and not file.is_series


def of_acquired_runs(
    files: list[BidsFile], raw: Dataset, acquired: list[BidsFile], subjects: Sequence[str]
) -> list[BidsFile]:
    """Preprocessed files, less those that the raw study shows to be no runs of it."""
    known = {file.acquisition for file in acquired}
    if raw.has_bidsignore:
        everything = Dataset(raw.root, bidsignore=False).files("func", subjects)
        hidden = {f.acquisition for f in everything if f.is_series and raw.ignores(f)} - known
        # A pattern that hides every raw image is there to quiet the validator.
        if kept := [file for file in files if file.acquisition not in hidden]:
            if dropped := [file for file in files if file.acquisition in hidden]:
                note(
                    f"Left out, as .bidsignore lists their raw images: {some_names(dropped)}.",
                    values(dropped, "sub"),
                )
            files = kept
    run = ACQUISITION.index("run")
    numbered = {(*key[:run], "", *key[run + 1 :]) for key in known if key[run]} - known
    if joined := [file for file in files if file.acquisition in numbered]:
        # fMRIPrep keeps the number, so another tool has joined or averaged the runs.
        note(
            f"Left out, as they lack the run number that raw images have: {some_names(joined)}.",
            values(joined, "sub"),
        )
    return [file for file in files if file.acquisition not in numbered]
