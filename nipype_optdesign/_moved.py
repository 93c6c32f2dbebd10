"""Where the names of released modules live now. Importing an old path gives the same objects."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Each old module, and those that now hold its names.
MOVED = {
    "api.first_level": "api.first_level.fitting",
    "api.matrix": "api.matrix.optimal",
    "api.preprocess": "api.preprocess.run",
    "api.preprocess_checks": "api.preprocess.checks",
    "api.preprocess_simulation": "api.preprocess.simulation",
    "api.sequences_evaluate": "api.sequences.evaluation",
    "api.sequences_generate": "api.sequences.generation",
    "api.simulate": "api.simulate.volumes",
    "io.bids": "io.bids.discovery",
    "io.lrmglm_model": "api.lrmglm io.results.comparison",
    "lrmglm.estimator": "api.estimator",
    "lrmglm.summary": "lrmglm.fit.summary",
    "matrix.problem": "matrix.optimiser.problem",
    "matrix.solver": "matrix.optimiser.solver",
    "model.noise": "model.noise.autoregressive",
    "sequences.annealing": "sequences.search.annealing",
    "sequences.circulant": "sequences.classical.circulant",
    "sequences.classical": "sequences.classical.constructions",
    "sequences.criteria_amplitude": "sequences.criteria.amplitude",
    "sequences.criteria_linear": "sequences.criteria.linear",
    "sequences.criteria_maximin": "sequences.criteria.maximin",
    "sequences.criterion": "sequences.criteria.criterion",
    "sequences.information": "sequences sequences.criteria.information",
    "sequences.orthogonal_arrays": "sequences.classical.orthogonal_arrays",
    "sequences.references": "sequences.search.references",
    "sequences.rules": "sequences.rules.order",
    "sequences.slots": "sequences.search.slots.search",
}


def forwarding(old: str) -> Callable[[str], Any]:
    """The ``__getattr__`` of an old module, or of the package that has taken its name."""

    def find(name: str) -> Any:
        if name == "__all__" or not name.startswith("_"):
            for new in MOVED[old.partition(".")[2]].split():
                if hasattr(module := import_module(f"{__package__}.{new}"), name):
                    return getattr(module, name)
        raise AttributeError(f"module {old!r} has no attribute {name!r}")

    return find


class OldPaths:
    """The last finder on ``sys.meta_path``, so that it is asked only where no file is."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        loader: Any = self
        return ModuleSpec(name, loader) if package == __package__ and old in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarding(module.__name__)


sys.meta_path.append(OldPaths())
