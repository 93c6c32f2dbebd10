"""Runs a benchmark's parts in a pool of processes, and prints their tables in Markdown."""

import warnings
from concurrent.futures import ProcessPoolExecutor


def print_tables(parts, nprocs, quick):
    """Each part takes the pool and ``quick``, and yields a title, a header and rows."""
    warnings.simplefilter("ignore")
    quiet = {"initializer": warnings.simplefilter, "initargs": ("ignore",)}
    with ProcessPoolExecutor(nprocs, **quiet) as pool:
        for part in parts:
            for title, header, rows in part(pool, quick):
                lines = [header, ["---"] * len(header), *rows]
                text = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
                print(f"### {title}\n\n{text}\n", flush=True)
