"""What the group test did, for a methods section and for the finding."""

import numpy as np

from ...model.space import Space
from ..fit.study import Study
from .engine import FLOORS, FWHMS

LEAK = (
    "What the model missed of the other responses was alike across the data, so each mean was "
    "first moved towards zero by twice the bias that this could give it."
)
VARIATION = (
    "The noise was raised by what differences between the subjects would add, which was "
    "estimated over the whole map in proportion to each location's response."
)


def estimation(study: Study, shared: bool) -> tuple[str, ...]:
    """How the runs became each unit's values."""
    one, unit = study.space.singular, study.unit_kind[:-1]
    if shared:
        model = f"At each {one}, all conditions shared one HRF, which was estimated from the data."
    else:
        model = f"At each {one}, every condition was allowed an HRF of its own."
    return (
        model,
        f"Each {unit}'s contrast was estimated in height, latency and width, along a response that "
        f"was learned without regard to the contrast's sign, and each {unit} was weighted by its "
        "precision. The three were joined in one statistic, under their covariance, which was "
        "moderated towards that of the whole map (Smyth, 2004).",
    )


def coverage(n_units: np.ndarray, count: int, space: Space, kind: str) -> tuple[str, ...]:
    """Say so if some locations were tested on fewer than all units."""
    if not (partial := np.count_nonzero(n_units < count)):
        return ()
    return (
        f"Of the {space.noun}, {partial:,} lacked data in some {kind}, and were tested on the "
        f"others (at least {n_units.min()} of {count}).",
    )


def pooling(how: str, space: Space, emphasised: bool) -> str:
    """How neighbours shared their evidence."""
    one, many = space.singular, space.noun
    if how == "none":
        return f"Each {one} was tested on its own evidence."
    if how == "neighbours":
        return f"Each {one} was tested alone, and summed with its neighbours."
    scales = " and ".join(
        f"{fwhm:g} mm FWHM (from p = {floor:g})" for fwhm, floor in zip(FWHMS, FLOORS, strict=True)
    )
    weighted = f" The smoothing was weighted towards {many} that responded to the task."
    return (
        f"Each {one} was tested alone, and with threshold-free cluster enhancement (TFCE; Smith "
        f"and Nichols, 2009; E = 0.5, H = 2) after smoothing by {scales}.{weighted * emphasised} "
        f"Clusters were cut back to the {many} whose unsmoothed values bore them out. "
        f"A {one} that passes only with TFCE shows an effect in its cluster, not in itself."
    )


def correction(rate: str, alpha: float, method: str, count: int, space: Space, kind: str) -> str:
    """How p values were found and corrected."""
    resamples = {
        "swaps": f"sign-flip permutations of the {kind}",
        "residuals": "sign-flip permutations of the residuals (Freedman and Lane, 1983)",
        "rotations": f"random rotations of the {kind} (Langsrud, 2005)",
        "noise": "random rotations against the runs' own noise (Langsrud, 2005)",
    }[method]
    if rate == "fdr":
        return (
            f"Uncorrected p values came from {count:,} {resamples}, pooled over {space.noun} and "
            f"without TFCE. The false discovery rate was controlled at {alpha:g} (Benjamini and "
            "Hochberg, 1995)."
        )
    return (
        f"The chance of any false finding in the map (family-wise error) was controlled at "
        f"{alpha:g} by the step-down maximum statistic (Westfall and Young, 1993), over "
        f"{count:,} {resamples}."
    )


def scope(method: str, kind: str) -> str:
    """Whom the result holds for. It follows from the number of units, and never from alpha."""
    these = "The result holds for the scanned subjects only, not for a population (fixed effects)"
    if method == "noise":
        return f"{these}: the difference is held against the noise within runs."
    if kind != "subjects":
        return f"{these}."
    if method == "rotations":
        return (
            "With so few subjects the test rests on rotations, and holds for their population "
            "only if subjects vary normally, and about alike."
        )
    return "The result holds for the population that the subjects were drawn from (random effects)."


def unreachable(count: int, alpha: float, kind: str) -> tuple[str, ...]:
    """Say so if no data could have been significant."""
    if count * alpha >= 1:
        return ()
    return (
        f"So few {kind} allow only {count} permutations, and so no p below {1 / count:.3f}: "
        f"nothing can pass at {alpha:g}.",
    )


def allowance(found: int, without: int, space: Space, leak: bool) -> tuple[str, ...]:
    """Say so if an allowance alone took most of a finding away."""
    if without <= 2 * found:
        return ()
    why = "differences between so few subjects"
    if leak:
        why = "what the model misses of the other responses (try a wider --hrf-window)"
    return (f"Without an allowance for {why}, {without:,} of the {space.noun} would have passed.",)
