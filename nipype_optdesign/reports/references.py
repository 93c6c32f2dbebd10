"""The versions and the references that go with a methods text."""

import platform
import re
from importlib.metadata import PackageNotFoundError, version

from .. import __version__

#: Each work, by its first author and its year.
WORKS = {
    ("Abraham", 2014): "Abraham, A., Pedregosa, F., Eickenberg, M., et al. (2014). Machine "
    "learning for neuroimaging with scikit-learn. Frontiers in Neuroinformatics, 8, 14.",
    ("Alghamdi", 2019): "Alghamdi, R. (2019). Experimental design issues in functional brain "
    "imaging with high temporal resolution. PhD thesis, Arizona State University.",
    ("Benjamini", 2014): "Benjamini, Y., and Bogomolov, M. (2014). Selective inference on multiple "
    "families of hypotheses. Journal of the Royal Statistical Society B, 76, 297-318.",
    ("Benjamini", 1995): "Benjamini, Y., and Hochberg, Y. (1995). Controlling the false discovery "
    "rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B, 57, 289-300.",
    ("Chen", 2017): "Chen, C. (2017). fMRI design under autoregressive model with one type of "
    "stimulus. MSc thesis, Arizona State University.",
    ("Diedrichsen", 2005): "Diedrichsen, J., and Shadmehr, R. (2005). Detecting and adjusting for "
    "artifacts in fMRI time series data. NeuroImage, 27, 624-634.",
    ("Esteban", 2019): "Esteban, O., Markiewicz, C. J., Blair, R. W., et al. (2019). fMRIPrep: a "
    "robust preprocessing pipeline for functional MRI. Nature Methods, 16, 111-116.",
    ("Fishburn", 2019): "Fishburn, F. A., Ludlum, R. S., Vaidya, C. J., and Medvedev, A. V. "
    "(2019). Temporal Derivative Distribution Repair (TDDR): a motion correction method for "
    "fNIRS. NeuroImage, 184, 171-179.",
    ("Fonov", 2011): "Fonov, V., Evans, A. C., Botteron, K., et al. (2011). Unbiased average "
    "age-appropriate atlases for pediatric studies. NeuroImage, 54, 313-327.",
    ("Freedman", 1983): "Freedman, D., and Lane, D. (1983). A nonstochastic interpretation of "
    "reported significance levels. Journal of Business and Economic Statistics, 1, 292-298.",
    ("Gorgolewski", 2011): "Gorgolewski, K., Burns, C. D., Madison, C., et al. (2011). Nipype: a "
    "flexible, lightweight and extensible neuroimaging data processing framework in Python. "
    "Frontiers in Neuroinformatics, 5, 13.",
    ("Gramfort", 2013): "Gramfort, A., Luessi, M., Larson, E., et al. (2013). MEG and EEG data "
    "analysis with MNE-Python. Frontiers in Neuroscience, 7, 267.",
    ("Harris", 2020): "Harris, C. R., Millman, K. J., van der Walt, S. J., et al. (2020). Array "
    "programming with NumPy. Nature, 585, 357-362.",
    ("Holm", 1979): "Holm, S. (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics, 6, 65-70.",
    ("Hotelling", 1939): "Hotelling, H. (1939). Tubes and spheres in n-spaces, and a class of "
    "statistical problems. American Journal of Mathematics, 61, 440-460.",
    ("Kao", 2013): "Kao, M.-H., Majumdar, D., Mandal, A., and Stufken, J. (2013). Maximin and "
    "maximin-efficient event-related fMRI designs under a nonlinear model. The Annals of Applied "
    "Statistics, 7, 1940-1959.",
    ("Langsrud", 2005): "Langsrud, Ø. (2005). Rotation tests. Statistics and Computing, 15, 53-60.",
    ("Liu", 2020): "Liu, Y., and Xie, J. (2020). Cauchy combination test: a powerful test with "
    "analytic p-value calculation under arbitrary dependency structures. Journal of the American "
    "Statistical Association, 115, 393-402.",
    ("Patterson", 1971): "Patterson, H. D., and Thompson, R. (1971). Recovery of inter-block "
    "information when block sizes are unequal. Biometrika, 58, 545-554.",
    ("Pendse", 2010): "Pendse, G., Baumgartner, R., Schwarz, A., Coimbra, A., Borsook, D., and "
    "Becerra, L. (2010). A statistical framework for optimal design matrix generation with "
    "application to fMRI. IEEE Transactions on Medical Imaging, 29, 1573-1611.",
    ("Santis", 2025): "De Santis, R., Goeman, J. J., Hemerik, J., Davenport, S., and Finos, L. "
    "(2025). Inference in generalized linear models with robustness to misspecified variances. "
    "Journal of the American Statistical Association. doi:10.1080/01621459.2025.2491775",
    ("Satterthwaite", 1946): "Satterthwaite, F. E. (1946). An approximate distribution of "
    "estimates of variance components. Biometrics Bulletin, 2, 110-114.",
    ("Smith", 2009): "Smith, S. M., and Nichols, T. E. (2009). Threshold-free cluster "
    "enhancement: addressing problems of smoothing, threshold dependence and localisation in "
    "cluster inference. NeuroImage, 44, 83-98.",
    ("Smyth", 2004): "Smyth, G. K. (2004). Linear models and empirical Bayes methods for "
    "assessing differential expression in microarray experiments. Statistical Applications in "
    "Genetics and Molecular Biology, 3, Article 3.",
    ("Virtanen", 2020): "Virtanen, P., Gommers, R., Oliphant, T. E., et al. (2020). SciPy 1.0: "
    "fundamental algorithms for scientific computing in Python. Nature Methods, 17, 261-272.",
    ("Welch", 1947): "Welch, B. L. (1947). The generalization of 'Student's' problem when "
    "several different population variances are involved. Biometrika, 34, 28-35.",
    ("Westfall", 1993): "Westfall, P. H., and Young, S. S. (1993). Resampling-based multiple "
    "testing: examples and methods for p-value adjustment. Wiley.",
    ("Winkler", 2014): "Winkler, A. M., Ridgway, G. R., Webster, M. A., Smith, S. M., and "
    "Nichols, T. E. (2014). Permutation inference for the general linear model. NeuroImage, 92, "
    "381-397.",
    ("Zhang", 2018): "Zhang, T., Pham, M., Sun, J., Yan, G., Li, H., Sun, Y., Gonzalez, M. Z., "
    "and Coan, J. A. (2018). A low-rank multivariate general linear model for multi-subject fMRI "
    "data and a non-convex optimization algorithm for brain response comparison. NeuroImage, "
    "173, 580-591.",
}

_ALWAYS = {"NumPy": "Harris et al., 2020", "SciPy": "Virtanen et al., 2020"}
_WHEN_NAMED = {
    "nilearn": "Abraham et al., 2014",
    "Nipype": "Gorgolewski et al., 2011",
    "MNE": "Gramfort et al., 2013",
    "formulaic": "",
    "niimath": "",
}
_CITATION = re.compile(r"([A-Z][a-z]+)(?: et al\.| and [A-Z][a-z]+)?(?:'s)?(?:, | \()(\d{4})\b")


def citations(text: str) -> set[tuple[str, int]]:
    """The first author and year of each "Kao et al., 2013" or "Chen (2017)" in the text."""
    return {(author, int(year)) for author, year in _CITATION.findall(text)}


def cited(text: str) -> list[str]:
    """The references of a text, in alphabetical order."""
    return sorted(WORKS[key] for key in citations(text) & WORKS.keys())


def software(text: str) -> str:
    """A sentence with the versions of the package, and of the libraries that a text relies on."""
    named = {name: work for name, work in _WHEN_NAMED.items() if re.search(rf"\b{name}\b", text)}
    listed = []
    for name, work in (_ALWAYS | named).items():
        try:
            listed.append(f"{name} {version(name)}" + (f" ({work})" if work else ""))
        except PackageNotFoundError:  # an extra, which the runs' machine had and this one lacks
            listed.append(name)
    return (
        f"The software was nipype_optdesign {__version__} on Python {platform.python_version()}, "
        f"with {', '.join(listed[:-1])} and {listed[-1]}."
    )
