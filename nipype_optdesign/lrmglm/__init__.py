"""The low-rank multivariate GLM (Zhang et al., 2018): where two conditions' responses differ."""

from .._lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {"Comparison": ".result", "RunSummary": ".fit.summary", "LowRankGLM": "..api.estimator"},
)
