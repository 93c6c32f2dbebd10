"""A recording's source-detector pairs: where they lie, and which are short, long or too far."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError, Topic, listing, note, note_on, quoted
from ....model.arrays import BoolArray, FloatArray
from ....options.common import RunOptions
from . import units
from .channels import FAR, SHORT
from .light import CHROMOPHORES, Light

#: An optode's nearest partner lies within this range, in mm, on any real probe.
_PLAUSIBLE = (4.0, 100.0)
#: And within this one on nearly all. It is under tenfold, so that it fits one unit only.
_USUAL = (5.5, 55.0)
_UNITS = ("mm", "cm", "m", "um")


@dataclass(frozen=True, eq=False)
class Montage:
    pairs: NDArray[np.str_]
    #: The numbers of each pair's series, by wavelength or HbO first.
    rows: list[list[int]]
    #: Each pair's source and detector in mm, (pairs, 2, 3); NaN if unknown.
    optodes: FloatArray
    long: BoolArray
    short: BoolArray
    #: The shortest and the longest that a long channel may be, in mm.
    limits: tuple[float, float]

    @property
    def lengths(self) -> FloatArray:
        return np.asarray(np.linalg.norm(self.optodes[:, 0] - self.optodes[:, 1], axis=1))

    @classmethod
    def of(cls, light: Light, called_short: set[str], options: RunOptions, name: str) -> Self:
        series = light.series
        found: dict[str, list[int]] = {}
        for row in sorted(range(len(series)), key=lambda r: (series[r].wavelength, series[r].kind)):
            found.setdefault(series[row].pair, []).append(row)
        pairs = np.array(sorted(found, key=lambda p: [int(n) for n in re.findall("[0-9]+", p)]))
        rows = [found[pair] for pair in pairs]
        ends = [(series[own[0]].source, series[own[0]].detector) for own in rows]
        places = np.array([[optode.place for optode in own] for own in ends])
        lengths = np.linalg.norm(places[:, 0] - places[:, 1], axis=1)
        # Not the median of all the lengths: some instruments store every possible pair.
        nearest: dict[str, float] = {}
        for own, length in zip(ends, lengths, strict=True):
            for optode in own if length > 0 else ():
                nearest[optode.name] = min(length, nearest.get(optode.name, np.inf))
        typical = float(np.median(list(nearest.values()))) if nearest else 0.0
        scale, fault = _millimetres(typical, light.length_unit, options.length_unit, name)
        short = np.isin(pairs, list(called_short)) & (options.short_distance is None)
        least = SHORT if options.short_distance is None else options.short_distance
        most = options.max_distance or FAR
        if fault and series[0].kind not in CHROMOPHORES:
            raise InputError(f"{fault} Light cannot be converted to haemoglobin without them.")
        if fault:
            topic = Topic(
                name, f"positions: {typical > 0}, in {light.length_unit}", f"{typical * scale:.3g}"
            )
            note(f"{fault} So no channel is told to be short or far by its length.", topic=topic)
            return cls(pairs, rows, scale * places, ~short, short, (least, most))
        short, far = short | (scale * lengths < least), scale * lengths > most
        if (short | far).all() and options.short_distance is None and short.any():
            note_on(
                name, " has only short channels, which are analysed. They may see just the scalp."
            )
            short = np.zeros_like(short)
        if (short | far).all():
            raise InputError(
                f"{name} has no channel of {least:g} to {most:g} mm. Change --short-distance or "
                "--max-distance, or if its LengthUnit is wrong give --length-unit."
            )
        if far.any():
            note_on(
                name,
                f": {far.sum()} channel(s) longer than {most:g} mm (--max-distance) are left "
                f"out: {listing(pairs[far].tolist(), 5)}.",
            )
        return cls(pairs, rows, scale * places, ~(short | far), short & ~far, (least, most))


def _millimetres(typical: float, stated: str, given: str | None, name: str) -> tuple[float, str]:
    """The mm in a unit of the positions, and what is wrong with them, if anything is."""
    if not typical:
        return 1.0, f"{name} gives no positions of its optodes."
    fitting = [u for u in _UNITS if _USUAL[0] <= typical * units.millimetres(u) < _USUAL[1]]
    if scale := units.millimetres(given or stated):
        if _PLAUSIBLE[0] <= typical * scale <= _PLAUSIBLE[1]:
            return scale, ""
        source = "--length-unit" if given else "its LengthUnit"
        return scale, (
            f"{name}: by {source}, sources lie {typical * scale:.3g} mm from their nearest "
            f"detectors. Check the positions, or give --length-unit {next(iter(fitting), 'mm')}."
        )
    said = f"has the unknown LengthUnit {quoted(stated)}" if stated else "gives no LengthUnit"
    if not fitting:
        return 1.0, f"{name} {said} for the positions of its optodes. Give --length-unit."
    note_on(name, f" {said}. It is taken to be {fitting[0]}; --length-unit overrules that.")
    return units.millimetres(fitting[0]), ""
