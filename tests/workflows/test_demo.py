import socket

import pytest
from support.app import one, validator_errors, volume
from support.browser import assert_readable

from nipype_optdesign.cli.main import main


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    def refuse(*_):
        raise AssertionError("the product made a network call")

    folder = tmp_path_factory.mktemp("demo") / "demo"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket.socket, "connect", refuse)
        patch.setattr(socket, "getaddrinfo", refuse)
        assert main(["demo", str(folder), "--seed", "3", "--nprocs", "1"]) == 0
    return folder


def test_the_demo_reports_what_its_maps_show(demo):
    truth = volume(demo, "bids/derivatives/truth/*truth_mask.nii.gz") > 0
    selected = volume(demo, "results/group/*selected_mask.nii.gz") > 0
    far = volume(demo, "bids/derivatives/truth/*far_mask.nii.gz") > 0
    report = (demo / "report.html").read_text()
    assert f"Found {selected[truth].sum():,} of the {truth.sum():,} voxels" in report
    assert f"and {selected[far].sum():,} of the {far.sum():,} where" in report
    assert selected[truth].mean() > 0.5 and selected[far].mean() < 0.01
    assert "MNI152 template" in report
    assert validator_errors(demo / "bids") == validator_errors(demo / "results") == []


def test_the_demo_has_nothing_to_warn_of(demo):
    for report in (demo / "design" / "report.html", *demo.glob("results/*.html")):
        html = report.read_text()
        assert "Notes on the input" not in html and 'class="warning"' not in html, report


def test_an_earlier_demo_is_not_replaced_unasked(demo, capsys):
    assert main(["demo", str(demo)]) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_every_kind_of_report_in_a_browser(demo, tmp_path):
    events = str(one(demo, "design/*_events.tsv"))
    for name in ("evaluate", "matrix"):
        assert (
            main([name, events, "--tr", "2", "--n-scans", "200", "-o", f"{tmp_path}/{name}"]) == 0
        )
    reports = [*demo.glob("*.html"), *demo.glob("*/[rg]*.html"), one(demo, "results/sub-01*.html")]
    assert_readable([*reports, *tmp_path.glob("*/report.html")], tmp_path)
