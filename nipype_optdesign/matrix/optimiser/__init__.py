"""Pendse's (2010) problem on plain arrays, and its solvers."""
