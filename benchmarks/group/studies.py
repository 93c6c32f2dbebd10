"""Simulated runs, and what the LRMGLM selects from them."""

import numpy as np

from nipype_optdesign.lrmglm.fit.study import assemble_study, average_runs
from nipype_optdesign.lrmglm.fit.summary import summarize
from nipype_optdesign.lrmglm.selection.choice import run_test
from nipype_optdesign.lrmglm.selection.estimates import weighed
from nipype_optdesign.model.nuisance import Confounds
from nipype_optdesign.model.run import Run
from nipype_optdesign.options.lrmglm import ComparisonOptions, ResponseOptions
from nipype_optdesign.options.simulate import SimulateOptions
from nipype_optdesign.simulate import BrainSimulation, Simulation

COMPARE = ("A", "B")


def simulation(blobs=None, **options):
    """``blobs`` holds the keywords of a brain that are no options of the command."""
    settings = SimulateOptions(**{"layout": "brain", **options})
    if settings.layout == "brain":
        return BrainSimulation(settings, **(blobs or {}))
    return Simulation(settings)


def as_run(series, space, times, events, name):
    """Return a run in percent of its mean, as the readers give it."""
    mean = series.mean(axis=0)
    return unscaled_run((series - mean) * (100 / mean), space, times, events, name, percent=True)


def unscaled_run(series, space, times, events, name, percent=False):
    none = Confounds((), np.zeros((len(series), 0)), np.ones(len(series), dtype=bool))
    return Run(name, series, space, times, events, none, percent=percent)


def simulated_run(made, subject, noise=None):
    if noise is None:
        series = made.series(subject)
    else:
        series = noise + made.signal(subject) + made.background(subject)
    return as_run(series, made.space, made.frame_times, made.events(subject), str(subject))


def summary_of(run):
    return summarize(run, ResponseOptions())


def tested(summaries, subjects=None, nprocs=1, design=None, compare=COMPARE, **options):
    """Return the test that ``compare_conditions`` makes, without the fit that follows it."""
    settings = ComparisonOptions(compare=compare, **options)
    units = "subjects" if design else settings.units
    study = weighed(assemble_study(summaries, subjects, compare, units))
    return run_test(study, [average_runs(study)], design, settings, nprocs)


def selection(summaries, subjects=None, **options):
    return tested(summaries, subjects, **options).p_values <= 0.05
