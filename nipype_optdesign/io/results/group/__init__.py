"""The tables of a group comparison. Each function returns columns by name."""
