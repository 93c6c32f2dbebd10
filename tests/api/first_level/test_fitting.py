"""The first-level model, against nilearn's own and against known truth."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import FirstLevelModel
from nipype import MapNode, Node, Workflow
from scipy.linalg import toeplitz
from support.matrix_designs import (
    ar_noise,
    as_image,
    blocks,
    event_related,
    response,
    values,
    write_events,
)

from nipype_optdesign import InputError, first_level
from nipype_optdesign.api.first_level.fitting import combine_runs, effect_names
from nipype_optdesign.interfaces import CombineRuns, FirstLevelGLM
from nipype_optdesign.model import Events
from nipype_optdesign.model.noise.autoregressive import residual_mixing
from nipype_optdesign.options.matrix import FirstLevelOptions

pytestmark = pytest.mark.filterwarnings("ignore:.*mask.*")
STORED = Path(__file__).parent / "stored" / "first_level_v1" / "summary.json"


def write_run(
    folder, name, events, n_scans=120, n_voxels=30, effects=None, ar=(0.3,), seed=0, baseline=1000
):
    """Noise of 0.5%, and responses 2 s late, in percent."""
    percent = 0.5 * ar_noise(np.random.default_rng(seed), n_scans, n_voxels, ar)
    for condition, size in (effects or {}).items():
        percent += size * response(events, condition, 2.0 * np.arange(n_scans), 2.0)[:, None]
    as_image(baseline * (1 + percent / 100))[0].to_filename(folder / f"{name}.nii")
    return folder / f"{name}.nii", write_events(folder / f"{name}.tsv", events)


def fit(folder, *runs, **options):
    bold, events = zip(*runs, strict=True)
    return first_level(bold, events, output_dir=folder, **{"report": False, **options})


def real_study(shared_data, name):
    found = [
        sorted((shared_data / name).glob(f"sub-*/func/*{end}"))
        for end in ("bold.nii*", "events.tsv")
    ]
    return *found, shared_data / "masks" / f"{name}.nii.gz"


def test_the_localizer_agrees_with_plain_nilearn(shared_data, tmp_path):
    bold, events, mask = real_study(shared_data, "localizer")
    result = first_level(
        bold, events, mask, output_dir=tmp_path, contrast="audio - video", report=False
    )
    inside = values(result.mask_file) > 0
    assert inside.sum() == 6443 and "using 2.4 s from the sidecar" in result.notes[0]
    model = FirstLevelModel(t_r=2.4, hrf_model="spm", mask_img=result.mask_file)
    with pytest.warns(UserWarning, match="duration"):
        theirs = model.fit(bold, pd.read_csv(events[0], sep="\t")).compute_contrast("audio - video")
    ours = values(result.maps["audio - video"]["z"])
    assert np.corrcoef(ours[inside], values(theirs)[inside])[0, 1] > 0.85


def test_haxbys_early_response_is_found(shared_data, tmp_path):
    def count(**options):
        result = first_level(
            *real_study(shared_data, "haxby"),
            output_dir=tmp_path,
            overwrite=True,
            contrast="face - house",
            report=False,
            **options,
        )
        return np.sum(np.abs(values(result.maps["face - house"]["z"])) > 3.1)

    assert count(delay_range=(-7, 1), noise_model="ar1") >= 90
    # nilearn's noise estimate flatters the larger model, so compare with that corrected too.
    wide, canonical = (
        count(delay_range=d, noise_model="ar1", ar_correction=True) for d in ((-7, 1), (0, 0))
    )
    assert wide > 2 * canonical > 0


@pytest.mark.parametrize("noise_model", ["ols", "ar1"])
def test_maps_equal_those_of_nilearn_given_our_matrix(tmp_path, noise_model):
    run = write_run(tmp_path, "run", event_related(120), effects={"A": 1})
    result = fit(
        tmp_path / "out", run, contrast="A - B", f_contrast="any = A; B", noise_model=noise_model
    )
    model = FirstLevelModel(mask_img=result.mask_file, noise_model=noise_model)
    model.fit(run[0], design_matrices=str(result.design_files[0]))
    unit = np.eye(model.design_matrices_[0].shape[1])
    t, f = (
        model.compute_contrast(rows, output_type="all") for rows in (unit[0] - unit[1], unit[:2])
    )
    for stat, theirs in (
        ("effect", "effect_size"),
        ("variance", "effect_variance"),
        ("t", "stat"),
        ("z", "z_score"),
    ):
        np.testing.assert_allclose(values(result.maps["A - B"][stat]), values(t[theirs]), rtol=1e-3)
    for stat, theirs in (("F", "stat"), ("z", "z_score")):
        np.testing.assert_allclose(values(result.maps["any"][stat]), values(f[theirs]), rtol=1e-3)


@pytest.mark.parametrize(("ar", "noise_model"), [((0.4,), "ar1"), ((0.3, 0.2), "ar2")])
def test_corrected_noise_gives_five_percent_false_positives_over_unequal_runs(
    tmp_path, ar, noise_model
):
    runs = [
        write_run(tmp_path, f"run{n}", event_related(n, seed=n), n, 6000, {"A": 1, "B": 1}, ar, n)
        for n in (120, 200)
    ]
    result = fit(
        tmp_path / "out",
        *runs,
        contrast="A - B",
        f_contrast="same = A - B",
        ar_correction=True,
        noise_model=noise_model,
    )
    z = values(result.maps["A - B"]["z"])
    assert np.mean(np.abs(z) > 1.96) == pytest.approx(0.05, abs=0.01)
    assert np.mean(values(result.maps["same"]["z"]) > 1.645) == pytest.approx(0.05, abs=0.01)


def test_the_note_predicts_nilearns_excess_of_false_positives(tmp_path):
    run = write_run(tmp_path, "run", blocks(120, conditions="ABCDEF", rest=14), n_voxels=6000)
    result = fit(tmp_path / "out", run, contrast="A - B", delay_range=(-7, 1), noise_model="ar1")
    (text,) = [text for text in result.notes if "underrates the noise" in text]
    predicted = float(text.partition("about ")[2].partition("%")[0]) / 100
    assert np.mean(np.abs(values(result.maps["A - B"]["z"])) > 1.96) == pytest.approx(
        predicted, abs=0.025
    )


def test_the_residuals_lagged_sums_match_the_dense_traces():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 3)))[0]
    rest, lags = np.eye(12) - axes @ axes.T, [toeplitz(row) for row in np.eye(12)]
    dense = [[np.trace(rest @ np.eye(12, k=j) @ rest @ ones) for ones in lags] for j in range(3)]
    np.testing.assert_allclose(residual_mixing(axes, 2), dense, atol=1e-12)


def test_nodes_run_by_run_equal_one_call_and_give_percent(tmp_path):
    studies = [
        (event_related(120), 500),
        (event_related(120, conditions="A"), 900),
        (event_related(120, seed=1), 3000),
    ]
    runs = [
        write_run(
            tmp_path, f"run{n}", events, effects={"A": 1.5, "B": 0.5}, seed=n, baseline=baseline
        )
        for n, (events, baseline) in enumerate(studies)
    ]
    options = {"contrast": ["A - B", "A"], "f_contrast": "any = A; B"}
    whole = fit(tmp_path / "whole", *runs, **options)
    assert values(whole.maps["A - B"]["effect"]).mean() == pytest.approx(1, abs=0.08)
    assert "'A - B' is in only 2 of 3 runs." in whole.notes

    each = MapNode(
        FirstLevelGLM(partial=True, report=False, **options), ["bold_files", "events_files"], "each"
    )
    each.inputs.bold_files, each.inputs.events_files = (
        [str(p) for p in paths] for paths in zip(*runs, strict=True)
    )
    workflow = Workflow("subject", base_dir=tmp_path)
    workflow.config["execution"]["crashdump_dir"] = str(tmp_path)
    links = [("summary_file", "summary_files"), ("run_files", "run_files")]
    workflow.connect([(each, Node(CombineRuns(), "combine"), links)])
    outputs = next(node for node in workflow.run().nodes if node.name == "combine").result.outputs
    assert outputs.contrast_names == list(whole.maps) == ["A - B", "A", "any"]
    for path in outputs.stat_maps:
        np.testing.assert_allclose(
            values(path), values(tmp_path / "whole" / Path(path).name), rtol=1e-4
        )
    assert Path(outputs.report_file).read_text().count("<img") >= 4


def test_a_contrast_that_no_run_has_is_refused(tmp_path):
    run = write_run(tmp_path, "run", event_related(120))
    with pytest.raises(InputError, match="no condition 'C'.*'A', 'B'"):
        fit(tmp_path / "out", run, contrast="A - C")
    part = fit(tmp_path / "out", run, contrast="A - C", partial=True)
    assert part.maps == {}
    with pytest.raises(InputError, match="no condition 'C'"):
        combine_runs([part.summary_file], output_dir=tmp_path / "all")


def test_censored_scans_and_bad_voxels_do_not_touch_the_estimates(tmp_path):
    bold, events = write_run(tmp_path, "run", event_related(120), effects={"A": 1})
    spikes = pd.DataFrame({"framewise_displacement": 1.0 * (np.arange(120) == 50)})
    options = {
        "confounds_files": write_events(tmp_path / "c.tsv", spikes),
        "fd_threshold": 0.5,
        "confound_strategy": "none",
    }
    data, found = nib.load(bold).get_fdata()[:, 0, 0].T.copy(), []
    data[3, 0], data[:, 1] = np.nan, 1000
    for spike in (1000, 5000, np.nan):
        data[50] = spike
        spiked = first_level(as_image(data)[0], events, **options)
        found.append([values(spiked.image(stat, "A")) for stat in ("z", "detection")])
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=1e-3)
    assert not np.array(found)[:, :, :2].any() and np.array(found)[:, :, 2:].min() > 2
    assert any("2 constant or NaN" in text for text in spiked.notes)


def test_runs_that_cannot_be_combined_are_refused(tmp_path):
    run = write_run(tmp_path, "run", event_related(120))
    as_image(ar_noise(np.random.default_rng(0), 120, 30))[0].to_filename(tmp_path / "centred.nii")
    for second, message in (
        (run, "given twice"),
        ((tmp_path / "centred.nii", run[1]), "different units"),
    ):
        with pytest.raises(InputError, match=message):
            fit(tmp_path / "out", run, second)
    assert not (tmp_path / "out").exists()
    other = write_run(tmp_path, "other", event_related(120), n_voxels=5)
    with pytest.raises(InputError, match="other.nii is on another grid"):
        combine_runs([first_level(*run), first_level(*other)])


def test_effect_names_include_modulators():
    events = Events([0, 5, 9, 14], 0, list("AABB"), extra={"rt": [1.0, 2, 3, 3]})
    assert effect_names(events, FirstLevelOptions(modulators=("rt",))) == ("A", "A_x_rt", "B")


def test_a_stored_result_still_opens(tmp_path):
    result = combine_runs(STORED, output_dir=tmp_path / "out", report=False)
    for maps in result.maps.values():
        np.testing.assert_allclose(
            values(maps["z"]), values(STORED.with_name(maps["z"].name)), rtol=1e-5
        )
    assert list(result.maps) == ["A", "any"]
    copy = shutil.copytree(STORED.parent, tmp_path / "copy") / "summary.json"
    for change, message in (({"format_version": 4}, "Upgrade"), ({"contrasts": [{}]}, "damaged")):
        copy.write_text(json.dumps(json.loads(STORED.read_text()) | change))
        with pytest.raises(InputError, match=message):
            combine_runs(copy, output_dir=tmp_path / "again")
