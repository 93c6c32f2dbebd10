"""The columns of a group model, from a study's tables. Rows match by label, never by order."""

from .question import read_question
from .sheets import participant_files, write_participants

__all__ = ["participant_files", "read_question", "write_participants"]
