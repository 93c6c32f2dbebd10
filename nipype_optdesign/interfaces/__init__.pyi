# Written by scripts/reference.py.
from nipype_optdesign.interfaces.sequences import GenerateDesign as GenerateDesign
from nipype_optdesign.interfaces.sequences import EvaluateDesign as EvaluateDesign
from nipype_optdesign.interfaces.power import StudyPower as StudyPower
from nipype_optdesign.interfaces.matrix import OptimalDesignMatrix as OptimalDesignMatrix
from nipype_optdesign.interfaces.first_level import FirstLevelGLM as FirstLevelGLM
from nipype_optdesign.interfaces.first_level import CombineRuns as CombineRuns
from nipype_optdesign.interfaces.lrmglm import SummarizeRun as SummarizeRun
from nipype_optdesign.interfaces.lrmglm import LRMGLM as LRMGLM
from nipype_optdesign.interfaces.second_level import SecondLevelGLM as SecondLevelGLM
from nipype_optdesign.interfaces.preprocess import Preprocess as Preprocess

__all__ = [
    "GenerateDesign",
    "EvaluateDesign",
    "StudyPower",
    "OptimalDesignMatrix",
    "FirstLevelGLM",
    "CombineRuns",
    "SummarizeRun",
    "LRMGLM",
    "SecondLevelGLM",
    "Preprocess",
]
