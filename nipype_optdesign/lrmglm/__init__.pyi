# Written by scripts/reference.py.
from nipype_optdesign.lrmglm.result import Comparison as Comparison
from nipype_optdesign.lrmglm.fit.summary import RunSummary as RunSummary
from nipype_optdesign.api.estimator import LowRankGLM as LowRankGLM

__all__ = ["Comparison", "RunSummary", "LowRankGLM"]
