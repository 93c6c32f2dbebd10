"""One relative-efficiency problem of sequences.py, in one process so that all share references.

Prints a line when the first command has finished, and then all results as JSON.
"""

import contextlib
import io
import json
import sys
import tempfile

from sequences import CORES, Problem, summary_value

from nipype_optdesign.cli.main import main


def generate(problem, seed):
    quiet = io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
            status = main(problem.arguments(seed, folder))
        if status:
            sys.exit(quiet.getvalue())
        return summary_value(folder)


def compare(problem, seconds):
    """The papers' rivals under our references, and how good those references are."""
    from nipype_optdesign import sequences as engine
    from nipype_optdesign.options.criteria import SearchOptions

    criterion, layout = problem.build()
    engine.calibrate(criterion, layout)
    q, n = problem.n_conditions, problem.n_slots

    def best(criterion, **options):
        return engine.search_slots(
            criterion, layout, SearchOptions(nprocs=CORES, seed=1, **options)
        )

    def score(labels):
        return criterion.score(layout.runs(labels, problem.conditions))

    kao = problem.objective == "maximin-efficient"
    n_random = 100 if kao else 10
    rivals = {
        "best blocks": [engine.block_sequence(q, n, block_length=k) for k in range(2, 9)],
        "m-sequence": [engine.m_sequence(q, n)],
        f"best of {n_random} random": [
            engine.random_sequence(q, n, seed=s) for s in range(n_random)
        ],
        f"genetic (at most {seconds} s)": [
            best(criterion, search="genetic", time_limit=seconds).design
        ],
    }
    if kao:
        others = {
            name: problem.build(name)[0] for name in ("detection", "estimation", "mix", "maximin")
        }
    else:
        options = {"ratio_range": (0, 0), "amplitude_method": "IB"}
        others = {
            "canonical": problem.build("detection", optimality="D")[0],
            "canonical given derivative": problem.build(**options)[0].reference_problems()[0],
        }
    rivals |= {f"optimal for {name}": [best(other).design] for name, other in others.items()}

    class OnePoint(engine.Criterion):
        name = "one point"

        def build(self):
            return criterion.plan.with_scenarios([criterion.plan.scenario(self.point)])

    # A scenario's value is relative to its reference, so a perfect one lets no design above 1.
    left, ratios = best(criterion).score.values.copy(), []
    for _ in range(4):
        one = OnePoint(criterion.options, problem.conditions, problem.tr, problem.isi)
        one.point = int(left.argmin())
        left[criterion.distances(one.point) < 0.1] = float("inf")
        ratios.append(1 / best(one).value)
    values = {name: max(score(labels).value for labels in rivals[name]) for name in rivals}
    return {"rivals": values, "references": min(ratios)}


if __name__ == "__main__":
    fields, seeds, seconds = json.loads(sys.argv[1])
    problem = Problem(*fields)
    values = [generate(problem, seeds[0])]
    print("done", flush=True)
    values += [generate(problem, seed) for seed in seeds[1:]]
    print(json.dumps({"values": values, **compare(problem, seconds)}))
