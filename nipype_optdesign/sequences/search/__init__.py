"""Searches for the best design, over slots or in continuous time."""
