"""Vertices (GIFTI) and grayordinates (CIFTI)."""
