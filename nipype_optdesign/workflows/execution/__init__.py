"""Running a workflow quietly, here or on a cluster, and saying what failed."""
