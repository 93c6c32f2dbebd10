"""From runs to responses: summaries, shapes, solvers and penalties."""
