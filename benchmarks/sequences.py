"""Stimulus sequences: the best designs that the papers print, a peer, and large problems.

    python benchmarks/sequences.py [--quick] [--only NAME] [--peer-python PYTHON]

About 20 minutes on two idle cores. Times and peak memory are those of the whole command
`optdesign generate` with default settings, from start-up to the written report. Unless given a
Python that has it, the first run installs neurodesign-plus in a virtual environment of its own.
"""

import argparse
import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from peers.slots import peer_python, peer_search

PRINTED = Path(__file__).parents[1] / "data" / "published" / "best_printed_designs.tsv"
CORES, MEMORY_MB = 2, 1000
#: Seconds for one, two and three conditions.
BUDGETS = {
    "estimation": (10, 10, 10),
    "fast sampling": (30, 30, 30),
    "maximin": (10, 20, 60),
    "maximin-efficient": (60, 180, 600),
    "amplitude": (10, 60, 300),
}


class Problem(NamedTuple):
    objective: str
    n_conditions: int
    n_slots: int
    isi: float
    tr: float

    def __str__(self):
        return "{}, Q={}, N={}, ISI {:g}, TR {:g}".format(*self)

    @property
    def conditions(self):
        return list("ABCDEF"[: self.n_conditions])

    def arguments(self, seed, folder):
        timing = f"--slots {self.n_slots} --isi {self.isi} --tr {self.tr}"
        search = f"--objective {self.objective} --seed {seed} --nprocs {CORES}"
        return [
            "generate",
            "--conditions",
            *self.conditions,
            *timing.split(),
            *search.split(),
            "-o",
            str(folder),
        ]

    def build(self, objective=None, **options):
        """The criterion and the layout."""
        from nipype_optdesign.options.criteria import CriterionOptions
        from nipype_optdesign.sequences import SlotLayout, build_criterion

        options = CriterionOptions(objective=objective or self.objective, **options)
        criterion = build_criterion(options, self.conditions, tr=self.tr, isi=self.isi)
        return criterion, SlotLayout(self.n_slots, self.isi, self.tr)


def printed_cells(*objectives):
    """Each problem of the papers, with its best printed value and our budget."""
    with PRINTED.open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            q, isi, tr = int(row["n_conditions"]), float(row["isi"]), float(row["tr"])
            name = row["objective"]
            if name in objectives:
                budget = BUDGETS["fast sampling" if name == "estimation" and tr < 1 else name]
                yield (
                    Problem(name, q, int(row["n_slots"]), isi, tr),
                    float(row["value"]),
                    budget[q - 1],
                )


def table(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def verdict(*conditions):
    return "met" if all(conditions) else "**missed**"


def summary_value(folder):
    summaries = (json.loads(path.read_text()) for path in Path(folder).glob("*.json"))
    return next(summary["value"] for summary in summaries if "objective" in summary)


def finish(process):
    """Wait for a process, and return its peak memory in MB."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def command(problem, seed=1, *more, **environment):
    """The value, seconds and peak MB of one run of the command."""
    program = "import sys; from nipype_optdesign.cli.main import main; sys.exit(main())"
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        arguments = [sys.executable, "-c", program, *problem.arguments(seed, folder), *more]
        began = time.perf_counter()
        process = subprocess.Popen(arguments, stdout=log, stderr=log, env=os.environ | environment)
        try:
            memory = finish(process)
        except subprocess.CalledProcessError:
            log.seek(0)
            sys.stderr.write(log.read().decode())
            raise
        return summary_value(folder), time.perf_counter() - began, memory


def published(args):
    table(
        f"The best printed designs (median of {len(args.seeds)} seeds)",
        "problem", "printed", "ours", "range of seeds", "slowest (s)", "budget (s)", "MB", "",
    )  # fmt: skip
    for problem, printed, budget in printed_cells("estimation", "maximin"):
        if problem.n_conditions <= args.most_conditions:
            values, seconds, memory = zip(*(command(problem, s) for s in args.seeds), strict=True)
            ours, spread = statistics.median(values), f"{min(values):.4f} to {max(values):.4f}"
            met = verdict(ours > printed, max(seconds) <= budget, max(memory) < MEMORY_MB)
            cost = (f"{max(seconds):.1f}", budget, f"{max(memory):.0f}")
            row(problem, printed, f"{ours:.4f}", spread, *cost, met)


def relative(args):
    table(
        f"Relative efficiencies (median of {len(args.seeds)} seeds)",
        "problem", "printed", "ours", "rivals, against the same references", "references",
        "seconds", "budget (s)", "MB", "",
    )  # fmt: skip
    for problem, printed, budget in printed_cells("maximin-efficient", "amplitude"):
        if problem.n_conditions > args.most_conditions:
            continue
        worker = Path(__file__).with_name("relative_efficiency.py")
        request = json.dumps([problem, args.seeds, args.rival_seconds])
        began = time.perf_counter()
        process = subprocess.Popen([sys.executable, worker, request], stdout=subprocess.PIPE)
        process.stdout.readline()
        seconds = time.perf_counter() - began
        found, memory = process.stdout.read(), finish(process)
        found = json.loads(found)
        ours, rivals = statistics.median(found["values"]), found["rivals"]
        listed = ", ".join(f"{k} {rivals[k]:.3f}" for k in sorted(rivals, key=rivals.get)[::-1])
        met = verdict(ours > max(rivals.values()), seconds <= budget, memory < MEMORY_MB)
        cost = (f"{seconds:.1f}", budget, f"{memory:.0f}")
        row(problem, printed, f"{ours:.3f}", listed, f"{found['references']:.3f}", *cost, met)
    print(
        "\nThe target is to lead every rival within the budget. The printed values rest on other "
        "references and, for amplitude, on another scale. References are the same for every seed, "
        "so the command is timed once. Their column is the least ratio of a reference to a new, "
        "full search at the design's four worst points."
    )


def search(problem, **options):
    from nipype_optdesign.options.criteria import SearchOptions
    from nipype_optdesign.sequences import search_slots

    return search_slots(*problem.build(), SearchOptions(nprocs=CORES, **options))


def seconds_to_reach(result, value):
    return next((seconds for seconds, _, best in result.history if best >= value), float("inf"))


def peer(args):
    python, limit = peer_python(args.peer_python), args.peer_seconds
    problems = [Problem(objective, 2, 242, 4, 2) for objective in ("detection", "estimation")]
    with ThreadPoolExecutor(CORES) as pool:
        found = list(pool.map(lambda p: peer_search(python, p.objective, limit, 1), problems))
    table(
        f"neurodesign-plus 2.0.0 after {limit} s on one core (search time alone)",
        "problem", "peer", "ours", "we reach the peer's in (s)", "target (s)", "",
    )  # fmt: skip
    for problem, theirs in zip(problems, found, strict=True):
        criterion, layout = problem.build()
        value = criterion.score(layout.runs(theirs["labels"], problem.conditions)).value
        search(problem, effort=0.001)  # loads the compiled code
        results = [search(problem, seed=seed) for seed in args.seeds]
        ours = statistics.median(result.value for result in results)
        seconds = statistics.median(seconds_to_reach(result, value) for result in results)
        met = verdict(seconds < limit / 100)
        row(problem, f"{value:.2f}", f"{ours:.2f}", f"{seconds:.3f}", limit / 100, met)


def genetic(args):
    table(
        "Our genetic algorithm, to its own stopping rule (one seed, search time alone)",
        "problem", "genetic", "seconds", "annealing", "seconds", "reaches the genetic value in (s)",
    )  # fmt: skip
    problems = [Problem(objective, 2, 242, 4, 2) for objective in ("detection", "estimation")]
    problems += [Problem("estimation", 1, 255, 2, 2), Problem("estimation", 1, 255, 4, 0.1)]
    problems += [Problem("maximin", 1, 255, 4, 2), Problem("maximin", 2, 242, 4, 2)]
    for problem in problems:
        if problem.n_conditions <= args.most_conditions:
            search(problem, effort=0.001)
            theirs, ours = (search(problem, seed=1, search=name) for name in ("genetic", "anneal"))
            cells = [(f"{r.value:.4f}", f"{r.history[-1][0]:.1f}") for r in (theirs, ours)]
            row(problem, *cells[0], *cells[1], f"{seconds_to_reach(ours, theirs.value):.2f}")


def large(args):
    table("Large problems", "problem", "value", "seconds", "target (s)", "MB", "")

    def measure(problem, target=None):
        value, seconds, memory = command(problem)
        met = verdict(seconds <= target, memory < MEMORY_MB) if target else ""
        row(
            problem,
            f"{value:.4f}",
            f"{seconds:.1f}",
            f"{target:.0f}" if target else "",
            f"{memory:.0f}",
            met,
        )
        return seconds

    if not args.quick:
        measure(Problem("estimation", 6, 342, 2, 0.1), 180)
    usual = [Problem("detection", 2, 242, 4, 2), Problem("maximin", 2, 242, 4, 2)]
    for problem in usual[:1] if args.quick else [*usual, Problem("estimation", 2, 242, 2, 0.1)]:
        measure(problem._replace(n_slots=10 * problem.n_slots), 10 * measure(problem))
    print("\nA move costs the same at any length, so the target for 10 times the slots is linear.")


def first_run(args):
    table("The first run after installing, which compiles", "problem", "first (s)", "second (s)")
    problem = Problem("estimation", 1, 255, 2, 2)
    with tempfile.TemporaryDirectory() as cache:
        row(problem, *(f"{command(problem, NUMBA_CACHE_DIR=cache)[1]:.1f}" for _ in range(2)))


PARTS = {
    f.__name__.replace("_", "-"): f for f in (published, relative, peer, genetic, large, first_run)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one seed, and only small problems")
    parser.add_argument("--only", choices=PARTS, action="append", help="run only this part")
    parser.add_argument("--peer-python", help="a Python that has neurodesign-plus")
    args = parser.parse_args()
    args.seeds = [1] if args.quick else [1, 2, 3, 4, 5]
    args.most_conditions = 1 if args.quick else 3
    args.peer_seconds, args.rival_seconds = (10, 2) if args.quick else (60, 10)
    warnings.simplefilter("ignore", UserWarning)
    # Fills numba's cache. What that costs is measured in first-run.
    command(Problem("maximin", 1, 40, 4, 2), 1, "--effort", "0.01")
    for name in args.only or PARTS:
        PARTS[name](args)


if __name__ == "__main__":
    main()
