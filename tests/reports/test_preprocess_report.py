import json
from pathlib import Path

import pytest

from nipype_optdesign import InputError
from nipype_optdesign.reports.page import Page
from nipype_optdesign.reports.preprocess import add_preprocessing, add_preprocessing_table

STORED = Path(__file__).with_name("preproc_qc_v1.json")


def changed(folder, **changes):
    path = folder / "qc.json"
    path.write_text(json.dumps({**json.loads(STORED.read_text()), **changes}))
    return path


def test_a_stored_record_gives_motion_registration_and_methods():
    page = Page("Title", "Finding")
    add_preprocessing(page, STORED, "<script>")
    html = page.html()
    assert html.count("<img") == 2 and "<script>" not in html
    assert "moved 0.30 mm a volume on average and 0.60 mm at most; 1 of 5 volumes" in html
    assert "Dummy scans dropped: 3" in html


def test_the_table_names_runs_to_check(tmp_path):
    page = Page("Title", "Finding")
    add_preprocessing_table(page, {"good": STORED, "bad": changed(tmp_path, misoriented=True)})
    _, warning, table = page.blocks
    assert warning["text"] == "Check 1 of 2 runs: 'bad'."
    assert [row[1][0] for row in table["rows"]] == ["", "registration"]


@pytest.mark.parametrize(
    ("change", "message"), [({"format_version": 2}, "Upgrade"), ({"motion": "x"}, "not a record")]
)
def test_a_newer_or_foreign_record_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        add_preprocessing(Page("Title", "Finding"), changed(tmp_path, **change), "run")
