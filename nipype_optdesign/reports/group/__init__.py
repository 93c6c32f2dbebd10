"""The report on a group comparison."""
