"""Workflow factories, and the runs that they take."""

from .._lazy import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "init_design_wf": ".design",
        "init_preprocess_wf": ".preprocess",
        "init_participant_wf": ".study",
        "init_group_wf": ".study",
        "StudyRun": "..io.bids.discovery",
        "study_runs": ".app",
    },
)
