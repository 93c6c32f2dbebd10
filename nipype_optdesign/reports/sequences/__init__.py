"""Reports on stimulus sequences."""
