"""What all engines share, so that a design is optimised under the model that analyses it."""

from .contrasts import Contrast, UnknownCondition, contrast_label, contrast_labels, parse_contrast
from .drift import drift_basis, residual_maker
from .events import Events
from .hrf import HRF, double_gamma, glover_hrf, spm_hrf
from .noise.autoregressive import check_ar, colour, estimate_ar, whiten, whitening_matrix
from .regressors import regressors

__all__ = [
    "HRF",
    "Contrast",
    "Events",
    "UnknownCondition",
    "check_ar",
    "colour",
    "contrast_label",
    "contrast_labels",
    "double_gamma",
    "drift_basis",
    "estimate_ar",
    "glover_hrf",
    "parse_contrast",
    "regressors",
    "residual_maker",
    "spm_hrf",
    "whiten",
    "whitening_matrix",
]
