"""Design a stimulus sequence, or score anybody's."""

from .sequences_evaluate import Evaluation, evaluate
from .sequences_generate import GeneratedDesign, generate

__all__ = ["Evaluation", "GeneratedDesign", "evaluate", "generate"]
