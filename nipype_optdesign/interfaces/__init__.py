"""Nipype interfaces. Each takes the options of its command, with underscores."""

from .._lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "GenerateDesign": ".sequences",
        "EvaluateDesign": ".sequences",
        "StudyPower": ".power",
        "OptimalDesignMatrix": ".matrix",
        "FirstLevelGLM": ".first_level",
        "CombineRuns": ".first_level",
        "SummarizeRun": ".lrmglm",
        "LRMGLM": ".lrmglm",
        "SecondLevelGLM": ".second_level",
        "Preprocess": ".preprocess",
    },
)
