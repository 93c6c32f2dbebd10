import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from nipype_optdesign import (
    InputError,
    compare_conditions,
    load_comparison,
    simulate_study,
    summarize_run,
)
from nipype_optdesign.io.results.summaries import read_summary

STORED = Path(__file__).with_name("lrmglm_format_1")
AB = ("A", "B")


def values(path):
    return nib.load(path).get_fdata()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    settings = {"subjects": 8, "shape": (5, 6, 4), "design": "event-related", "noise_sd": 30}
    return simulate_study(tmp_path_factory.mktemp("study"), **settings)


@pytest.fixture(scope="module")
def result(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    files = (study.bold_files, study.events_files, study.mask)
    return compare_conditions(*files, compare=AB, output_dir=folder)


@pytest.fixture(scope="module")
def summary_files(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("summaries")
    runs = zip(study.bold_files, study.events_files, strict=True)
    return [summarize_run(*run, output_dir=folder) for run in runs]


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("nipype_optdesign.reports.style.render", lambda draw, size: b"")
    monkeypatch.setattr("nipype_optdesign.reports.style.as_png", lambda figure: b"")


def test_the_maps_hold_the_truth(study, result):
    truth, files = values(study.truth_mask) > 0, result.files
    assert set(files["report"].parent.iterdir()) == set(files.values())
    np.testing.assert_array_equal(values(files["selection_mask"]), truth)
    np.testing.assert_array_equal(values(files["p_map"]) <= 0.05, truth)
    np.testing.assert_array_equal(values(files["difference_map"]) > 0, truth)
    assert values(files["latency_map"])[truth].mean() == pytest.approx(-3, abs=0.6)
    hrf = nib.load(files["hrf:B"])
    assert hrf.shape == (5, 6, 4, 31) and hrf.header.get_zooms() == (3, 3, 3, 1)
    assert hrf.get_fdata()[truth].mean(axis=0).argmax() == 9
    (cluster,) = pd.read_table(files["cluster_table"]).itertuples()
    assert (cluster.voxels, cluster.mm3) == (truth.sum(), 27 * truth.sum())
    peak = nib.affines.apply_affine(np.linalg.inv(hrf.affine), [cluster.x, cluster.y, cluster.z])
    evidence = values(files["evidence_map"])
    assert evidence[tuple(peak.round().astype(int))] == evidence.max()
    report = files["report"].read_text()
    assert (
        report.count("<img") == 5 and "128 sign-flip" in report and "differ in 12 of 120" in report
    )


def test_summaries_alone_give_the_same_files(result, summary_files, tmp_path, no_figures):
    again = compare_conditions(summary_files=summary_files[::-1], compare=AB, output_dir=tmp_path)
    for key in result.files.keys() - {"report"}:
        assert again.files[key].read_bytes() == result.files[key].read_bytes(), key


def test_images_and_frames_need_no_files(study, result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    images = [nib.Nifti1Image.from_bytes(nib.load(path).to_bytes()) for path in study.bold_files]
    frames = [pd.read_table(path) for path in study.events_files]
    found = compare_conditions(images, frames, nib.load(study.mask), compare=AB)
    summaries = [summarize_run(*run) for run in zip(images, frames, strict=True)]
    again = compare_conditions(summary_files=summaries, compare="A - B")
    assert not list(tmp_path.iterdir()) and not found.files
    for own in (found, again):
        np.testing.assert_array_equal(own.image("p").dataobj, values(result.files["p_map"]))
    assert found.image("selected").get_fdata().sum() == found.clusters.voxels.sum() == 12
    assert found.image("hrf:B").shape == (5, 6, 4, 31) and len(found.subjects) == 8
    assert len(repr(found).splitlines()) < 9 and len(repr(summaries[0])) < 200
    assert "<table>" in found._repr_html_() and found.plot().axes
    with pytest.raises(InputError, match="did you mean 'selected'"):
        found.image("selcted")
    assert found.save("out").files.keys() == result.files.keys()
    with pytest.raises(InputError, match="exists"):
        found.save("out")
    assert read_summary(summaries[0].save("one")).summary.conditions == AB


def test_summaries_that_wait_on_disk_leave_nothing(
    study, result, tmp_path, monkeypatch, no_figures
):
    monkeypatch.setattr("nipype_optdesign.api.lrmglm.compare._MAX_HELD_BYTES", 50_000)
    files = (study.bold_files, study.events_files, study.mask)
    found = compare_conditions(*files, compare=AB, output_dir=tmp_path / "out")
    np.testing.assert_array_equal(found.comparison.p_values, result.comparison.p_values)
    assert {*tmp_path.rglob("*")} == {*found.files.values(), tmp_path / "out"}


def test_a_mask_narrows_summaries_and_nothing_may_differ(study, summary_files, tmp_path):
    truth = nib.load(study.truth_mask)
    nib.save(nib.Nifti1Image(3 - 3 * truth.get_fdata(), truth.affine), mask := tmp_path / "m.nii")
    found = compare_conditions(
        mask_file=mask, summary_files=summary_files, compare=AB, output_dir=tmp_path / "out"
    )
    assert found.finding.startswith("No difference") and found.mask.n_voxels == 108
    assert pd.read_table(found.files["cluster_table"]).empty
    assert "normal result" in found.files["report"].read_text()
    assert load_comparison(tmp_path / "out").n_selected == 0


def test_a_saved_model_opens_under_any_name(result, tmp_path):
    for key in ("model_file", "model_arrays"):
        shutil.copy(result.files[key], tmp_path / f"task-x_{result.files[key].name}")
    loaded = load_comparison(tmp_path / "task-x_model.npz")
    assert loaded.finding == result.finding
    np.testing.assert_array_equal(loaded.comparison.difference, result.comparison.difference)


def test_files_of_the_first_format_still_open(tmp_path, no_figures):
    model = load_comparison(STORED)
    assert model.comparison.selected.tolist() == [False, True, False]
    stored = np.load(STORED / "model.npz")
    assert model.finding == json.loads((STORED / "model.json").read_text())["finding"]
    for name in set(stored) - {"affine"}:
        np.testing.assert_array_equal(getattr(model.comparison, name), stored[name])
    saved = model.save(tmp_path / "again")
    assert load_comparison(saved.files["model_file"]).finding == model.finding
    assert read_summary(STORED / "summary.npz").summary.conditions == AB
    refit = compare_conditions(
        summary_files=STORED / "summary.npz", compare=AB, sparsity_weight=0, output_dir=tmp_path
    )
    assert refit.comparison.difference.argmax() == 1 and "p_map" not in refit.files


def test_later_formats_are_refused(tmp_path):
    header = {**json.loads((STORED / "model.json").read_text()), "format_version": 99}
    (tmp_path / "model.json").write_text(json.dumps(header))
    with pytest.raises(InputError, match="format_version 99.*Upgrade"):
        load_comparison(tmp_path)
    header = json.dumps({"format": "run summary", "format_version": 99}).encode()
    np.savez(tmp_path / "summary.npz", header=np.frombuffer(header, np.uint8))
    with pytest.raises(InputError, match="format_version 99.*Upgrade"):
        read_summary(tmp_path / "summary.npz")


@pytest.mark.parametrize("name", ["summary.npz", "model.npz", "model.json"])
def test_a_damaged_file_gives_a_result_or_our_own_error(name, tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    whole, rng, refused = (STORED / name).read_bytes(), np.random.default_rng(0), 0
    for trial in range(60):
        damaged = bytearray(whole if trial % 4 else whole[: rng.integers(1, len(whole))])
        damaged[rng.integers(len(damaged))] = rng.integers(32, 127)
        (tmp_path / name).write_bytes(damaged)
        try:
            if name == "summary.npz":
                np.asarray(read_summary(tmp_path / name).summary.projections)
            else:
                load_comparison(tmp_path)
        except InputError:
            refused += 1
    assert refused > 20


def test_untidy_files_and_odd_names(study, result, tmp_path):
    """UTF-16 with semicolons, names that look like code, confounds, and a run that lacks B."""
    names = {"A": "<script>$x$", "B": "../go/nogo"}
    table = pd.read_table(study.events_files[0]).replace(names)
    table.to_csv(events := tmp_path / "e.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    table[table.trial_type == names["A"]].to_csv(lacking := tmp_path / "a.csv", index=False)
    motion = pd.DataFrame({"csf": np.sin(np.arange(205.0) ** 2), "non_steady_state_outlier00": 0})
    motion.iloc[0, 1] = 1
    motion.to_csv(confounds := tmp_path / "c.tsv", sep="\t", index=False)
    found = compare_conditions(
        study.bold_files,
        [events] * 7 + [lacking],
        confounds_files=[confounds] * 8,
        compare=tuple(names.values()),
        output_dir=tmp_path / "out",
    )
    assert (found.comparison.selected == result.comparison.selected).all()
    assert {path.parent for path in found.files.values()} == {tmp_path / "out"}
    report = found.files["report"].read_text()
    assert (
        "<script>$x$" not in report
        and "csf" in report
        and "1 of 205 volumes are censored" in report
    )
    assert any("subject 08" in note for note in found.notes)


def test_bad_input_is_refused_and_leaves_nothing(study, result, summary_files, tmp_path):
    image = nib.load(study.bold_files[0])
    elsewhere = image.affine + np.outer([500, 0, 0, 0], [0, 0, 0, 1])
    nib.save(
        nib.Nifti1Image(image.dataobj, elsewhere, image.header), other := tmp_path / "other.nii"
    )
    (cut := tmp_path / "cut.nii.gz").write_bytes(study.bold_files[0].read_bytes()[:5000])
    runs = {"bold_files": study.bold_files, "events_files": study.events_files}
    wide = summarize_run(other, study.events_files[0], output_dir=tmp_path / "s")
    shutil.copy(summary_files[0], copy := tmp_path / "copy.npz")
    cases = {
        "other.nii is on another grid": {**runs, "bold_files": [*study.bold_files[1:], other]},
        "cut.nii.gz is truncated": {**runs, "bold_files": [*study.bold_files[1:], cut]},
        "8 runs but 2 entries in events_files": {**runs, "events_files": study.events_files[:2]},
        "Conditions found: 'A', 'B'": {**runs, "compare": ("A", "Z")},
        "either bold_files": {},
        "no runs": {"summary_files": []},
        "on another grid than sub-01": {"summary_files": [*summary_files, wide]},
        "another hrf_window": {"summary_files": summary_files, "hrf_window": (-4, 20)},
        "not a run summary": {"summary_files": [result.files["model_arrays"]]},
        "given twice": {"summary_files": [*summary_files, summary_files[0]]},
        "hold the same data": {"summary_files": [*summary_files, copy]},
        "exists": {**runs, "output_dir": result.files["report"].parent},
    }
    before = set(tmp_path.iterdir())
    for message, given in cases.items():
        with pytest.raises(InputError, match=message):
            compare_conditions(**{"compare": AB, "output_dir": tmp_path / "out", **given})
    assert set(tmp_path.iterdir()) == before


@pytest.mark.filterwarnings("ignore")
def test_haxby_faces_and_houses_agree_with_nilearn(shared_data, tmp_path, no_figures):
    from nilearn.glm.first_level import FirstLevelModel

    folder, mask = shared_data / "haxby/sub-1/func", shared_data / "masks/haxby.nii.gz"
    bold, events = sorted(folder.glob("*_bold.nii*")), sorted(folder.glob("*_events.tsv"))
    found = compare_conditions(
        bold, events, mask, compare=("face", "house"), hrf_window=(-8, 24), output_dir=tmp_path
    )
    earlier = [pd.read_table(path).eval("onset = onset - 5") for path in events]
    peer = FirstLevelModel(t_r=2.5, hrf_model="spm", mask_img=str(mask)).fit(bold, earlier)
    selected, core = (values(found.files[key]) > 0 for key in ("selection_mask", "core_mask"))
    z = peer.compute_contrast("face - house").get_fdata()
    assert found.comparison.errors_controlled and found.comparison.unit_kind == "runs"
    # Only the core claims to differ voxel by voxel.
    assert selected.sum() >= 36 and core.sum() >= 20 and np.mean(np.abs(z[core]) > 3.1) >= 0.8
    assert np.mean((values(found.files["amplitude_map"]) * z)[selected] > 0) >= 0.8
