"""The unit of a recording's own HbO and HbR."""

from collections.abc import Mapping

import numpy as np

from ....errors import InputError, listing, note_on, quoted
from ....model.arrays import FloatArray
from . import units
from .haemoglobin import PATHLENGTH_FACTOR
from .light import Series

#: A channel's standard deviation in µM, roughly. The units below are a thousandfold apart.
_USUAL = 0.5
_UNITS = ("M", "mM", "uM")
#: A stated unit is doubted if it puts the data this many times above or below that.
_DOUBTED = 200.0


def to_micromolar(
    values: FloatArray,
    series: list[list[Series]],
    lengths: FloatArray,
    listed: Mapping[str, str] | None,
    given: str | None,
    name: str,
) -> FloatArray:
    """The factor for each of ``values``, (pairs, 2, samples), whose pairs are ``lengths`` mm.

    It is by --haemoglobin-unit, else by each series' dataUnit, else by channels.tsv, which gave
    ``listed``, else by the values' size. ``listed`` is None for a Raw, which should be in mol/L.
    """
    if given:
        return np.full(values.shape[:2], units.micromolar(given))
    spread, factors = values.std(axis=-1), np.zeros(values.shape[:2])
    unknown, paths, overruled = set(), set(), set()
    for index in np.ndindex(factors.shape):
        one, path = series[index[0]][index[1]], PATHLENGTH_FACTOR * lengths[index[0]]
        theirs = (listed or {}).get(one.name) or (listed or {}).get("", "")
        known = [u for u in (one.unit, theirs) if units.micromolar(u) or units.micromolar_mm(u)]
        if not known:
            unknown |= {one.unit, theirs} - {""}
        elif units.micromolar(known[0]):
            factors[index] = units.micromolar(known[0])
        elif path > 0:
            factors[index] = units.micromolar_mm(known[0]) / path
            paths.add(known[0])
        else:
            raise InputError(
                f"{name} is in {quoted(known[0])}, which needs the optodes' positions. "
                "--haemoglobin-unit takes its values as concentrations."
            )
        if known and units.micromolar(known[0]) != units.micromolar(known[-1]):
            overruled.add(theirs)
    if overruled:
        note_on(name, f": its own dataUnit is used, though channels.tsv says {listing(overruled)}.")
    if paths:
        note_on(
            name,
            f" is in {listing(sorted(paths))}, and was divided by each channel's length "
            f"times a pathlength factor of {PATHLENGTH_FACTOR:g}.",
        )
    if (stated := factors > 0).any():
        size = float(np.median((spread * factors)[stated]))
        if not _USUAL / _DOUBTED < size < _USUAL * _DOUBTED:
            note_on(
                name,
                f": by its stated unit, channels vary by {size:.2g} µM, which is hardly "
                "possible. If the unit is wrong, give --haemoglobin-unit.",
                kind="unlikely size",
            )
    if not stated.all():
        size = float(np.median(spread[~stated]))
        unit = min(_UNITS, key=lambda u: abs(np.log(size * units.micromolar(u) / _USUAL)))
        # A few series' size says less than a unit that all the others share.
        others = set(factors[stated].tolist())
        shared = next((u for u in (*_UNITS, "nM") if others == {units.micromolar(u)}), "")
        unit, how = (shared, "Like the other series") if shared else (unit, "By their size")
        factors[~stated] = units.micromolar(unit)
        if listed is not None or unit != "M":
            said = f"the unknown unit {listing(sorted(unknown))}" if unknown else "no unit"
            note_on(
                name,
                f" gives {said} for HbO and HbR. {how} they are taken as "
                f"{unit.replace('u', 'µ')}; --haemoglobin-unit overrules that.",
            )
    return factors
