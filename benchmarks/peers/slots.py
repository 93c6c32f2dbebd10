"""neurodesign-plus as a peer, in a virtual environment of its own.

Import this module to install and start the peer. Run by the peer's Python, it does the search.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REQUIREMENT = "neurodesign-plus==2.0.0"


def peer_python(given: str | Path | None = None) -> Path:
    """A Python that has neurodesign-plus: the one given, or one installed here on first use."""
    if given:
        return Path(given)
    folder = Path(tempfile.gettempdir()) / "optdesign-benchmark-neurodesign"
    python, ready = folder / "bin" / "python", folder / "ready"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", REQUIREMENT], check=True)
        ready.touch()
    return python


def peer_search(python: Path, objective: str, seconds: float, seed: int) -> dict:
    """The peer's best ``labels`` after ``seconds`` of search, with its ``generations``."""
    command = [str(python), "-W", "ignore", __file__, objective, str(seconds), str(seed)]
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True)
    return json.loads(done.stdout.splitlines()[-1])


def _search(objective: str, seconds: float, seed: int) -> dict:
    """Two conditions on 242 slots, ISI 4 s, TR 2 s, with all weight on the one objective."""
    from neurodesign import Experiment, Optimisation

    # The peer has no rest, so a third category with no duration stands for it. A grid of one TR
    # is exact here, and a hundred times faster than the peer's default.
    def fixed(*values: float) -> dict:
        return {"by_event_category": dict(enumerate(values))}

    experiment = Experiment(
        TR=2,
        P=[1 / 3] * 3,
        C=[[1, 0, 0], [0, 1, 0]],
        rho=0.3,
        n_stimuli=3,
        n_trials=242,
        event_durations=[2, 2, 0],
        post_event_interval=fixed(2, 2, 4),
        duration=968,
        resolution=2,
        seed=seed,
    )
    weights = [1, 0, 0, 0] if objective == "estimation" else [0, 1, 0, 0]
    search = Optimisation(experiment, weights, preruncycles=0, cycles=0, seed=seed)
    began = time.perf_counter()
    # The loop of Optimisation.optimise, without the run that only scales its scores.
    search.add_new_designs()
    while time.perf_counter() - began < seconds or search.bestdesign is None:
        search.to_next_generation(seed=search.seed)
    best = search.bestdesign
    if [round(float(onset), 6) for onset in best.event_onsets] != list(range(0, 968, 4)):
        raise RuntimeError("The peer's onsets are not on the slots.")
    return {
        "labels": [(int(category) + 1) % 3 for category in best.order],
        "seconds": time.perf_counter() - began,
        "generations": search.generations_completed,
    }


if __name__ == "__main__":
    print(json.dumps(_search(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))))
