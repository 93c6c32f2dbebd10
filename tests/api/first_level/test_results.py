"""Results in memory and on disk, and how they combine."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support.matrix_designs import ar_noise, as_image, event_related, response, values

from nipype_optdesign import InputError, combine_runs, first_level, optimal_matrix
from nipype_optdesign.api.first_level.records import record_run
from nipype_optdesign.api.simulate.spaces import simulate_space_study
from nipype_optdesign.glm.contrasts import Asked
from nipype_optdesign.glm.joining import Sources, join
from nipype_optdesign.io.runs import inspect_run, load_run
from nipype_optdesign.options.matrix import FirstLevelOptions

STORED = Path(__file__).parent / "stored" / "first_level_v1" / "summary.json"
EVENTS = event_related(120)
ASKED = {"contrast": "A - B", "f_contrast": "any = A; B", "report": False}


def run(seed, ar=(0.3,)):
    series = 100 + 0.5 * ar_noise(np.random.default_rng(seed), 120, 40, ar)
    series[:, :10] += 2 * response(EVENTS, "A", 2.0 * np.arange(120), 2)[:, None]
    return as_image(series)[0]


@pytest.fixture(scope="module")
def result():
    return first_level(run(0), EVENTS, **ASKED)


def test_nothing_is_written_until_it_is_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    held = first_level(run(0), EVENTS, **ASKED)
    assert not list(tmp_path.iterdir()) and held.summary_file is None
    saved = held.save("out")
    for name, maps in held.maps.items():
        for stat, image in maps.items():
            np.testing.assert_array_equal(values(image), values(saved.maps[name][stat]))
    table = pd.read_csv(saved.cluster_files["A - B"], sep="\t")
    np.testing.assert_allclose(table, held.clusters("A - B"), rtol=1e-5)
    listed = {*saved.files, *saved.run_files, saved.summary_file, *saved.design_files}
    assert {p.name for p in set(Path("out").iterdir()) - listed} == {
        "contrasts.tsv",
        "f_contrasts.tsv",
    }
    with pytest.raises(InputError, match="overwrite=True"):
        held.save("out")


def test_a_result_shows_itself(result):
    assert len(repr(result).splitlines()) < 12 and "<table>" in result._repr_html_()
    passed = values(result.image("thresholded"))
    assert (passed[:10] > 0).all() and f"is positive in {np.sum(passed > 0)} and" in result.finding
    assert "% of the mean signal" in result.finding
    assert "false discovery rate of 0.05" in result.methods and "(s)" not in result.methods
    assert isinstance(result.plot("any"), Figure)
    with pytest.raises(InputError, match="did you mean 'detection'"):
        result.image("detect")
    with pytest.raises(InputError, match="no contrast 'C'"):
        result.clusters("C")


def test_stored_and_held_results_combine_like_one_call_in_any_order(result, tmp_path):
    whole = first_level([run(0), run(1), run(2)], EVENTS, **ASKED)
    others = [first_level(run(n), EVENTS, output_dir=tmp_path / str(n), **ASKED) for n in (1, 2)]
    joined = combine_runs([others[1].summary_file, result, others[0].summary_file])
    for stat in ("effect", "z", "detection"):
        np.testing.assert_allclose(values(joined.image(stat)), values(whole.image(stat)), atol=5e-3)
    assert joined.methods.count("fixed effects") == 1
    shutil.copy(*others[0].run_files, tmp_path / "2")
    with pytest.raises(InputError, match="another result"):
        combine_runs(others[1].summary_file)


def test_thresholds_carry_over_unless_asked_for_anew():
    strict = first_level(run(0), EVENTS, threshold="uncorrected", threshold_alpha=1e-4, **ASKED)
    assert "uncorrected p of 0.0001" in combine_runs(strict).finding
    assert "false discovery rate of 0.05" in combine_runs(strict, threshold="fdr").finding


def test_version_1_combines_with_version_2_but_has_no_detection():
    old, mask = json.loads(STORED.read_text()), nib.load(STORED.with_name("mask.nii.gz"))
    data = 100 + np.random.default_rng(0).normal(size=(*mask.shape, 120))
    new = first_level(nib.Nifti1Image(data, mask.affine), EVENTS, mask, tr=2, contrast="A")
    both = combine_runs([STORED, new])
    assert "detection" not in both.maps["A"] and "thresholded" in both.maps["A"]
    assert any("no detection map" in text for text in both.notes)
    weights = (
        1 / old["contrasts"][0]["design_variance"],
        1 / new._subject.contrast("A")[0].design_variance,
    )
    effects = (
        values(STORED.with_name(old["contrasts"][0]["maps"]["effect"])),
        values(new.image("effect")),
    )
    np.testing.assert_allclose(
        values(both.image("effect", "A")), np.average(effects, 0, weights), atol=1e-5
    )


def test_runs_with_other_candidates_lose_only_detection(result):
    both = combine_runs([result, first_level(run(1), EVENTS, delay_range=(0, 2), **ASKED)])
    assert list(both.maps["A - B"]) == ["effect", "variance", "t", "z", "thresholded"]


def test_a_copy_of_a_run_is_refused():
    with pytest.raises(InputError, match="hold the same data"):
        first_level([run(0), run(0)], EVENTS)


def test_the_matrix_is_for_the_runs_own_noise_unless_that_is_given():
    def distance(rho, **options):
        ours = first_level(run(0, (0.8,)), EVENTS, bias_weight=100, **options).designs[0]
        theirs = optimal_matrix(EVENTS, tr=2, n_scans=120, bias_weight=100, ar=rho).design
        rows = [np.linalg.pinv(design)[0] for design in (ours, theirs)]
        return np.linalg.norm(rows[0] - rows[1]) / np.linalg.norm(rows[1])

    assert distance(0.8) < 0.5 * distance(0.3)
    assert distance(0.3, ar=0.3) == distance(0.3, noise_model="ar1") == 0


@pytest.mark.parametrize("kind", ["parcels", "gifti", "cifti", "nirs"])
def test_every_kind_of_space_is_saved_replaced_and_combined(kind, tmp_path):
    study = simulate_space_study(tmp_path / "study", kind, subjects=1)
    events = study.events_files[0] if study.events_files else None
    held = first_level(study.bold_files[0], events, **ASKED, **study.options)
    saved = held.save(tmp_path / "out")
    again = combine_runs(saved.summary_file)
    pd.testing.assert_frame_equal(again.table(), held.table(), atol=1e-3)
    assert {"parcels.tsv", "channels.tsv"} & {p.name for p in saved.files} or "ifti" in kind
    other = first_level(run(0), EVENTS, contrast="B", report=False).save(tmp_path / "out", True)
    left = set((tmp_path / "out").iterdir()) & set(saved.files) - set(other.files)
    assert not left


@pytest.mark.parametrize("model", ["shared", "separate"])
def test_a_channel_that_one_run_lacks_comes_from_the_other(tmp_path, model):
    study = simulate_space_study(tmp_path, "nirs", subjects=2)
    first, second = (load_run(inspect_run(path, None)) for path in study.bold_files[:2])
    lacking, keep = first.space.names[0], np.arange(first.space.size) > 0
    fewer = replace(first, space=first.space.narrowed(keep), data=first.data[:, keep])
    records = [record_run(one, FirstLevelOptions(hrf_model=model)) for one in (fewer, second)]
    both, alone = (join(Sources(own, (Asked(("A - B",)),))) for own in (records, records[1:]))
    at, own = (result.space.names.index(lacking) for result in (both, alone))
    for stat, tolerance in (("effect", 1e-9), ("z", 1e-6), ("detection", 0.1)):
        assert both.estimates[0].maps[stat][at] == pytest.approx(
            alone.estimates[0].maps[stat][own], abs=tolerance
        )


def test_a_matrix_is_held_drawn_and_saved_later(tmp_path):
    confounds = pd.DataFrame({"pulse": np.random.default_rng(0).normal(size=120)})
    held = optimal_matrix(EVENTS, tr=2, n_scans=120, confounds_file=confounds, **ASKED)
    assert len(repr(held).splitlines()) < 10 and isinstance(held.plot("A - B"), Figure)
    assert "1 confound (pulse)" in held.methods and not held.files
    ratio = held._table()["Variance ratio"]
    assert (
        f"variance is {ratio[0]:.2f} times" in held.finding and f"{ratio[1]:.2f})" in held.finding
    )
    saved = held.save(tmp_path)
    np.testing.assert_allclose(pd.read_csv(saved.files["design"], sep="\t"), held.design, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "least"),
    [
        ("localizer", {"contrast": "audio - video"}, 1250),
        ("haxby", {"contrast": "face - house", "delay_range": (-7, 1)}, 60),
    ],
)
def test_detection_in_real_data(shared_data, name, options, least):
    """nilearn's canonical model finds 1,456 and 50, at a false-positive rate of 8 to 14%."""
    files = [
        sorted(shared_data.glob(f"{name}/sub-*/func/*{end}")) for end in ("bold.nii*", "events.tsv")
    ]
    found = first_level(*files, shared_data / "masks" / f"{name}.nii.gz", **options)
    assert np.sum(np.abs(values(found.image("detection"))) > 3.1) >= least
    assert "bound" not in found.finding
    if name == "haxby":
        early = first_level(files[0][:3], files[1][:3], shared_data / "masks" / "haxby.nii.gz")
        assert "earlier than the canonical HRF, beyond the candidates' bound" in early.finding
