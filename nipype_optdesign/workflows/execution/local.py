"""Our stand-in for Nipype's MultiProc.

MultiProc goes over the whole graph, and collects garbage, before each job, and checks every cache
itself. Here the parent only hands nodes out, at a cost that does not grow with the study.
"""

import heapq
from functools import partial
from pathlib import Path
from typing import Any

from nipype.pipeline.plugins.base import PluginBase
from nipype.pipeline.plugins.tools import report_crash

from ..._cores import available_cores
from ...errors import note
from .memory import available_gb
from .workers import Workers

#: The rest is left to the parent and the system.
_MEMORY_SHARE = 0.9


def _run_node(node: Any) -> None:
    node.run()


class LocalPlugin(PluginBase):
    """Takes MultiProc's ``n_procs``, ``memory_gb``, ``max_jobs`` and ``mp_context``."""

    def __init__(self, plugin_args: dict[str, Any], log: Path) -> None:
        super().__init__(plugin_args)
        self._cores = plugin_args.get("n_procs") or available_cores()
        self._memory = plugin_args.get("memory_gb") or _MEMORY_SHARE * available_gb()
        self._workers = Workers(plugin_args.get("mp_context"), log)
        self._running: set[Any] = set()

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        """Run every node whose inputs can be made. One that fails leaves a crash file."""
        tell = self._status_callback or (lambda node, status: None)
        waiting = dict(graph.in_degree)
        # The deepest go first, so that subjects are finished one after another.
        ready = [(0, node.index, node) for node, count in waiting.items() if not count]
        heapq.heapify(ready)
        while ready or self._running:
            while ready and self._fits(ready[0][2]):
                rank, _, node = heapq.heappop(ready)
                self._running.add(node)
                self._workers.submit((rank, node), partial(_run_node, node))
                tell(node, "start")
            for (rank, node), outcome in self._workers.finished():
                self._running.remove(node)
                for text in outcome.notes:
                    note(text)
                if outcome.traceback:
                    report_crash(node, traceback=[outcome.traceback])
                    tell(node, "exception")
                    continue
                tell(node, "end")
                for later in graph.successors(node):
                    waiting[later] -= 1
                    if not waiting[later]:
                        heapq.heappush(ready, (rank - 1, later.index, later))

    def stop(self) -> None:
        self._workers.stop()

    def _fits(self, node: Any) -> bool:
        """One that asks for more than there is runs alone."""
        nodes = [*self._running, node]
        # A threaded step has long serial parts, so it leaves one of its cores to another step.
        cores = sum(max(own.n_procs - 1, 1) for own in nodes)
        room = cores <= self._cores and sum(own.mem_gb for own in nodes) <= self._memory
        return len(nodes) == 1 or room and len(nodes) <= self.plugin_args.get("max_jobs", cores)
