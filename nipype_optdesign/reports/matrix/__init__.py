"""Reports on a design matrix, and on the fit that used it."""
