"""How many cores this process may use."""

import os


def available_cores() -> int:
    """On a cluster these are the job's, not the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
