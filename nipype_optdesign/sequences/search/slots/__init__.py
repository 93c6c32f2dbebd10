"""Designs whose trials lie on a grid of slots."""
