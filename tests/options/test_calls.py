import inspect
import json
from dataclasses import dataclass

import pytest

from nipype_optdesign import InputError
from nipype_optdesign.errors import (
    collect_notes,
    merged_notes,
    note,
    note_on,
    read_notes,
    stored_notes,
)
from nipype_optdesign.options.calls import as_flags, keywords, public_call
from nipype_optdesign.options.lrmglm import SummaryOptions
from nipype_optdesign.results import Result


@public_call(SummaryOptions, hide={"scaling"})
def call(run, *, output_dir=None, **options):
    """Summary.

    Examples
    --------
    >>> call(1)
    """
    note("Give --scaling none.")
    return SummaryOptions.create(**options)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--hrf-window -8 24.5 is short.", "hrf_window=(-8, 24.5) is short."),
        ("Give --scaling none.", 'Give scaling="none".'),
        ("or --fill-duration SECONDS (0 for", "or fill_duration=SECONDS (0 for"),
        ("Raise --ar-order 3.", "Raise ar_order=3."),
        ("--drift poly:9 needs 10", 'drift="poly:9" needs 10'),
        ("Give --drop-missing, or --overwrite.", "Give drop_missing=True, or overwrite=True."),
        ("--drop-missing must be true", "drop_missing must be true"),
        ("Give --no-pool-neighbours", "Give pool_neighbours=False"),
        ("The run's 'a --tr b' in a--tr/x: --tr", "The run's 'a --tr b' in a--tr/x: tr"),
        ("sbatch --time=5", "sbatch --time=5"),
    ],
)
def test_flags_become_keywords_and_users_text_stays(flags, expected):
    assert keywords(flags) == expected == keywords(expected)


def test_a_message_spells_an_option_as_its_caller_did():
    with collect_notes() as notes:
        with pytest.raises(InputError, match="^ar_order must be at least 0"):
            call(1, ar_order=-1)
        with pytest.raises(InputError, match="^--ar-order must be at least 0"), as_flags():
            call(1, ar_order=-1)
    assert notes == ['Give scaling="none".', "Give --scaling none."]


def test_options_show_in_the_signature_and_the_help():
    parameters = inspect.signature(call).parameters
    assert parameters["hrf_window"].default == (0, 30) and not {"options", "scaling"} & {
        *parameters
    }
    assert call.__doc__.index("knot_spacing\n    Seconds") < call.__doc__.index("Examples")
    assert call(1, scaling="none").scaling == "none"
    for wrong, right in (("outputdir", "output_dir"), ("hrf_windw", "hrf_window")):
        with pytest.raises(InputError, match=f"did you mean '{right}'"):
            call(1, **{wrong: 1})


def test_a_note_about_many_runs_stands_once():
    runs = [f"/my data/sub-{n:02}/sub-{n:02}_bold.nii.gz" for n in range(1, 41)]
    with collect_notes() as notes:
        for run in runs:
            note_on(run, ": the header gives a TR of 1 s.")
        for n, run in enumerate(runs[:2], 1):
            note_on(run, f": {n} of 90 volumes are censored.", kind="censored")
        for n, run in enumerate(runs[:2], 1):
            note_on(run, f": the first a_comp_cor_0{n} is n/a.")
            note(f"Step {n} failed.")
    expected = [
        f"{notes[0]} The same holds for 39 more.",
        f"{notes[40]} The same holds, with other numbers, for sub-02_bold.nii.gz.",
        *notes[42:],
    ]
    assert merged_notes(notes + notes) == expected
    assert merged_notes(read_notes(json.loads(json.dumps(stored_notes(notes))))) == expected
    assert merged_notes(read_notes({"notes": list(map(str, notes))})) == notes


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ("a/Ann's run 1.img", "a/Bob's run 2.img", "Bob's run 2.img"),
        ("a/events.tsv", "b/events.tsv", "b/events.tsv"),
    ],
)
def test_a_merged_note_names_any_file_so_that_it_can_be_found(first, second, named):
    with collect_notes() as notes:
        note_on(first, " is empty.")
        note_on(second, " is empty.")
    assert merged_notes(notes) == [f"{first} is empty. The same holds for {named}."]


def test_a_result_is_short_and_its_html_is_escaped():
    @dataclass(repr=False)
    class Found(Result):
        finding: str

        def _table(self):
            return {"<i>": range(1000)}

    found = Found("<script> " * 1000)
    assert len(repr(found).splitlines()) < 8
    assert "<script" not in (html := found._repr_html_()) and "<i>" not in html
    assert "990 more rows" in html
