"""Fitting one run with a given design, and joining runs."""
