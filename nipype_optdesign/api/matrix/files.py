"""The names by which the first level imports the matrix's formats."""

from ...io.results.matrix import NAMES, write_tables

__all__ = ["NAMES", "write_tables"]
