"""From nilearn's own `first_level_from_bids`, and back into its models."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import FirstLevelModel, first_level_from_bids
from support.matrix_designs import as_image, event_related, response, values, write_events

from nipype_optdesign import InputError, matrices_for_nilearn

pytestmark = pytest.mark.filterwarnings("ignore")

QUICK = {"n_candidates": 5, "bias_weight": 100, "contrast": ["A - B", "A"]}
PLAIN = {"delay_range": (0, 0)}
MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
#: Each run's TR, start time and conditions.
RUNS = {"01": [(2.0, 0.96, "AB"), (2.0, 0.2, "AB")], "02": [(1.5, None, "A")]}
SPACES = {"volume": "MNI152NLin2009cAsym", "surface": "fsaverage5"}


def timing(subject, run):
    tr, start, conditions = RUNS[subject][run]
    return event_related(80, tr, conditions, seed=run), (start or 0) + tr * np.arange(80)


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    root, rng = tmp_path_factory.mktemp("bids"), np.random.default_rng(0)
    for subject, runs in RUNS.items():
        raw, out = (root / top / f"sub-{subject}" / "func" for top in ("", "derivatives"))
        raw.mkdir(parents=True), out.mkdir(parents=True)
        for run, (tr, start, _) in enumerate(runs):
            stem, (events, times) = f"sub-{subject}_task-x_run-{run + 1}", timing(subject, run)
            write_events(raw / f"{stem}_events.tsv", events)
            table = pd.DataFrame(rng.normal(size=(80, 8)), columns=[*MOTION, "csf", "white_matter"])
            table["framewise_displacement"] = np.r_[np.nan, np.where(np.arange(79) == 39, 2, 0.1)]
            table = table.assign(dvars=20.0, std_dvars=1.0, a_comp_cor_00=rng.normal(size=80))
            table["non_steady_state_outlier00"] = np.eye(80)[0]
            write_events(out / f"{stem}_desc-confounds_timeseries.tsv", table)
            (out / f"{stem}_desc-confounds_timeseries.json").write_text("{}")
            series = 100 + 2 * response(events, "A", times, 1.5) + table.trans_x.to_numpy()
            series[0] += 50
            series = series[:, None] + 0.01 * rng.normal(size=(80, 2))
            name = f"{stem}_space-{SPACES['volume']}_desc-preproc_bold"
            as_image(series, tr)[0].to_filename(out / f"{name}.nii.gz")
            names = [name, *(f"{stem}_hemi-{side}_space-fsaverage5_bold" for side in "LR")]
            for name in names:
                about = {"RepetitionTime": tr} | ({"StartTime": start} if start else {})
                (out / f"{name}.json").write_text(json.dumps(about))
            arrays = [nib.gifti.GiftiDataArray(np.full(10242, row[0], "f")) for row in series]
            for name in names[1:]:
                nib.GiftiImage(darrays=arrays).to_filename(out / f"{name}.func.gii")
    return root


def found(bids, kind="volume", **keywords):
    return first_level_from_bids(bids, "x", SPACES[kind], signal_scaling=False, **keywords)


def nuisance(design):
    return [name for name in design if not name.startswith(("A", "B", "drift", "constant"))]


def test_each_subjects_model_takes_its_matrices(bids):
    models, images, *_ = given = found(bids, mask_img=False)
    subjects = matrices_for_nilearn(given, **QUICK)
    assert [list(own.contrasts) for own in subjects] == [["A - B", "A"], ["A"]]
    for model, own, matrices in zip(models, images, subjects, strict=True):
        model.fit(own, design_matrices=matrices.design)
        for weights in matrices.contrasts.values():
            effect = model.compute_contrast(weights, output_type="effect_size")
            np.testing.assert_allclose(values(effect), 2, rtol=0.08)
        assert nuisance(matrices.design[0]) == ["censored_0", *MOTION]
    assert "TR of 1.5 s is used" in " ".join(subjects[1].notes)
    assert "sub-02" not in " ".join(subjects[0].notes)


@pytest.mark.parametrize("kind", SPACES)
def test_each_run_has_its_own_times_and_censoring(bids, kind):
    given = found(bids, kind, confounds_strategy=("motion", "wm_csf"), confounds_motion="basic")
    folder = {}
    if kind == "surface":
        if not isinstance(given[3][0], list):  # nilearn 0.14 loses the second run's table
            with pytest.raises(InputError, match="hemispheres of one"):
                matrices_for_nilearn(given)
        given = found(bids, kind)
        folder = {"derivatives": bids / "derivatives", "confound_strategy": "motion"}
        folder["confounds"] = ["csf", "white_matter"]
    for subject, matrices in zip(
        RUNS, matrices_for_nilearn(*given, **PLAIN, **folder), strict=True
    ):
        for run, design in enumerate(matrices.design):
            events, times = timing(subject, run)
            np.testing.assert_allclose(design.A, response(events, "A", times), atol=2e-3)
            assert set(nuisance(design)) == {"censored_0", "csf", "white_matter", *MOTION}
        assert "scrub" not in " ".join(matrices.notes)


def test_a_surface_without_its_folder_gets_the_models_times_and_says_so(bids):
    model, images, events, confounds = (own[1] for own in found(bids, "surface"))
    model.set_params(t_r=1.5, slice_time_ref=0.0, noise_model="ols")
    matrices = matrices_for_nilearn(model, images, events, confounds, n_candidates=5)
    assert "give fMRIPrep's folder" in matrices.notes[0]
    assert nuisance(matrices.design[0]) == ["censored_0", *MOTION]
    model.fit(images, design_matrices=matrices.design)
    effect = model.compute_contrast(matrices.contrasts["A"], output_type="effect_size")
    np.testing.assert_allclose(effect.data.parts["left"], 2, rtol=0.08)
    with pytest.raises(InputError, match="No series in"):
        matrices_for_nilearn(model, images, events, derivatives=bids)


def test_the_scrubbing_that_nilearn_drops_is_noticed_and_can_be_restored(bids):
    strategy = {"confounds_strategy": ("motion", "scrub"), "confounds_motion": "basic"}
    given = [own[0] for own in found(bids, sub_labels=["01"], **strategy)]
    assert "dropped the volumes" in " ".join(matrices_for_nilearn(*given, **PLAIN).notes)
    for way in ({"fd_threshold": 0.5}, {"sample_masks": [np.arange(80) != 40] * 2}):
        matrices = matrices_for_nilearn(*given, **PLAIN, **way)
        assert set(nuisance(matrices.design[1])) == {"censored_0", "censored_40", *MOTION}
        assert "dropped the volumes" not in " ".join(matrices.notes)
    chosen = matrices_for_nilearn(*given, **PLAIN, confounds="a_comp*")
    assert nuisance(chosen.design[0]) == ["censored_0", "a_comp_cor_00"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"high_pass": 1 / 60, "slice_time_ref": 0.5},
        {"drift_model": "polynomial", "drift_order": 3},
        {"drift_model": None},
    ],
)
def test_the_drift_and_times_are_those_of_a_model_made_by_hand(settings):
    events, (image, mask) = event_related(80), as_image(np.random.default_rng(0).random((80, 2)))
    model = FirstLevelModel(t_r=2, hrf_model="spm", mask_img=mask, **settings)
    own = pd.DataFrame(np.random.default_rng(1).random((80, 7)), columns=[*MOTION, "pulse"])
    (ours,) = matrices_for_nilearn(model, image, events, own, **PLAIN).design
    (theirs,) = model.fit(image, events, own).design_matrices_
    assert ours.shape == theirs.shape and np.corrcoef(ours.A, theirs.A)[0, 1] > 0.999
    rest = [design.drop(columns=["A", "B"]).to_numpy() for design in (ours, theirs)]
    np.testing.assert_allclose(*(own @ np.linalg.pinv(own) for own in rest), atol=1e-6)


def test_refusals(bids):
    models, images, events, confounds = found(bids)
    for arguments, keywords, message in (
        ((images, events), {}, "starting with its models"),
        ((models, images[:1], events), {}, "2 models but 1 items in run_imgs"),
        ((models[0], images[0], events[1]), {}, "2 runs but 1 entries in events of sub-01"),
        ((models, images, events), {"contrast": "A - b"}, "did you mean 'B'"),
        ((models, images, events), {"n_scans": 80}, "for optimal_matrix only"),
        ((models, images), {}, "no events"),
    ):
        with pytest.raises(InputError, match=message):
            matrices_for_nilearn(*arguments, **keywords)
