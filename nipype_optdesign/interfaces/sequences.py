"""Interfaces that design and score stimulus sequences."""

from dataclasses import asdict
from typing import Any

from nipype.interfaces.base import (
    Bunch,
    File,
    TraitedSpec,
    traits,
)

from ..api.sequences import evaluate, generate
from ..options.sequences import EvaluateOptions, GenerateOptions
from .base import Interface, files, flat, given, input_spec, optional

_GenerateOptionsSpec: Any = input_spec(GenerateOptions)
_EvaluateOptionsSpec: Any = input_spec(EvaluateOptions)


def _files(desc: str) -> Any:
    return traits.List(File(exists=True), desc=desc)


def _one_or_each(name: str, kind: Any) -> Any:
    """An input with a value for each run, which reads back as a number if it was given as one."""
    several = _GenerateOptionsSpec.class_traits()[name]
    return traits.Either(kind, several.trait_type, desc=several.desc)


def _bunch(fields: dict[str, Any]) -> Bunch:
    if "pmod" in fields:
        fields = {**fields, "pmod": [own and Bunch(**own) for own in fields["pmod"]]}
    return Bunch(**fields)


class _GenerateDesignInputSpec(_GenerateOptionsSpec):
    spec = File(exists=True, desc="A TOML spec, which the other inputs override.")
    n_scans = _one_or_each("n_scans", traits.Int)
    slots = _one_or_each("slots", traits.Int)
    trials = _one_or_each("trials", traits.Int)
    run_length = _one_or_each("run_length", traits.Float)


class _GenerateDesignOutputSpec(TraitedSpec):
    events_files = _files("BIDS events, run by run and subject by subject.")
    sidecar_files = _files("The events' JSON sidecars.")
    fsl_files = _files("FSL three-column files, for each run and condition.")
    afni_files = _files("AFNI timing files, for each condition.")
    afni_scripts = _files("A 3dDeconvolve command for each subject.")
    support_files = _files(
        "What those scripts read, and the names of the timing files' conditions."
    )
    psychopy_files = _files("PsychoPy conditions files, for each run.")
    subject_info = traits.List(
        traits.Instance(Bunch),
        desc="For SpecifyModel, whose bids_event_file input would round the timing.",
    )
    n_scans = traits.Either(
        traits.Int, traits.List(traits.Int), desc="Scans in each run; a list if they differ."
    )
    modulators = traits.List(traits.Str, desc="The events' columns of parametric modulators.")
    tr = traits.Float(desc="Repetition time in seconds.")
    value = traits.Float(desc="The objective's value; with several subjects, the lowest.")
    spec_file = File(exists=True, desc="The resolved spec, which gives the same design again.")
    summary_file = File(exists=True, desc="Scores and counts, as JSON.")
    report = File(exists=True, desc="A self-contained HTML report.")


class GenerateDesign(Interface):
    """Find the best order and timing of trials, as ``optdesign generate`` does."""

    input_spec = _GenerateDesignInputSpec
    output_spec = _GenerateDesignOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        options = given(self.inputs, GenerateOptions)
        design = generate(
            optional(self.inputs.spec), output_dir=runtime.cwd, overwrite=True, **options
        )
        for name in ("events", "sidecar", "fsl", "afni", "psychopy", "support"):
            self._results[f"{name}_files"] = list(map(str, getattr(design, f"{name}_files")))
        for name in ("spec_file", "summary_file", "report"):
            self._results[name] = str(getattr(design, name))
        self._results.update(
            subject_info=[_bunch(fields) for fields in design.subject_info],
            n_scans=design.n_scans,
            modulators=list(design.modulators),
            afni_scripts=list(map(str, design.afni_scripts)),
            tr=design.tr,
            value=design.value,
        )
        return runtime


class _EvaluateDesignInputSpec(_EvaluateOptionsSpec):
    events_files = files(
        "BIDS events for each run, one run's FSL three-column files, or AFNI timing files.",
        mandatory=True,
    )


class _EvaluateDesignOutputSpec(TraitedSpec):
    scores = traits.Dict(traits.Str, traits.Float, desc="The value under each objective's name.")
    contrasts = traits.List(traits.Dict, desc="Each contrast's efficiency, rank and power.")
    counterbalance_score = traits.Float(desc="From 0 (predictable) to 1 (balanced).")
    summary_file = File(exists=True, desc="All figures, as JSON.")
    report = File(exists=True, desc="A self-contained HTML report.")


class EvaluateDesign(Interface):
    """Score events without images, as ``optdesign evaluate`` does."""

    input_spec = _EvaluateDesignInputSpec
    output_spec = _EvaluateDesignOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        options = given(self.inputs, EvaluateOptions)
        result = evaluate(
            flat(self.inputs.events_files), output_dir=runtime.cwd, overwrite=True, **options
        )
        self._results.update(
            scores=result.scores,
            counterbalance_score=result.counterbalance_score,
            contrasts=[asdict(contrast) for contrast in result.contrasts],
            summary_file=str(result.summary_file),
            report=str(result.report),
        )
        return runtime
