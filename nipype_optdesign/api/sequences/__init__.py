"""Design a stimulus sequence, or score anybody's."""

from .evaluation import Evaluation, evaluate
from .generation import GeneratedDesign, generate

__all__ = ["Evaluation", "GeneratedDesign", "evaluate", "generate"]
