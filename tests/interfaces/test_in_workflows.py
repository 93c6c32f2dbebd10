"""Every node in a plain workflow with Nipype's default settings: a join, a sink and a rerun."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype import DataSink, Function, IdentityInterface, JoinNode, MapNode, Node, Workflow
from scipy import stats
from support.app import one, volume
from support.experiments import JITTERED, QUICK, skip_figures
from support.heads import real_file

from nipype_optdesign import InputError, interfaces, load_comparison, simulate_study
from nipype_optdesign.interfaces import (
    LRMGLM,
    CombineRuns,
    EvaluateDesign,
    FirstLevelGLM,
    GenerateDesign,
    OptimalDesignMatrix,
    Preprocess,
    SecondLevelGLM,
    StudyPower,
    SummarizeRun,
)

PAIR = [("bold", "bold_files"), ("events", "events_files")]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nodes") / "study"
    return simulate_study(folder, subjects=7, shape=(4, 4, 2), noise_sd=30)


def run(folder, connections, plugin="Linear"):
    """Run, with a sink for None. Returns when each of our nodes last did its work."""
    workflow = Workflow("mine", base_dir=str(folder))
    workflow.config["execution"].update(poll_sleep_duration=0.05, crashdump_dir=str(folder))
    sink = Node(DataSink(base_directory=str(folder / "sunk")), "sink")
    workflow.connect([(source, target or sink, links) for source, target, links in connections])
    return {
        node.itername: one(Path(node.output_dir()), "_0x*.json").stat().st_mtime_ns
        for node in workflow.run(plugin, {"n_procs": 2})
        if type(node.interface).__name__ in interfaces.__all__
    }


def pick(index, bolds, tables):
    return bolds[index], tables[index]


def subjects(study, count):
    node = Node(Function(function=pick, output_names=["bold", "events"]), "subject")
    node.inputs.bolds = list(map(str, study.bold_files))
    node.inputs.tables = list(map(str, study.events_files))
    node.iterables = ("index", range(count))
    return node


def test_first_and_second_level(study, tmp_path):
    def connections():
        source = subjects(study, 3)
        fit = Node(FirstLevelGLM(contrast="A - B", report=False), "fit")
        test = JoinNode(SecondLevelGLM(), "test", source, "effect_files")
        combine = JoinNode(CombineRuns(report=False), "combine", source, "summary_files")
        return [
            (source, fit, PAIR),
            (fit, test, [("effect_maps", "effect_files")]),
            (fit, combine, [("summary_file", "summary_files")]),
            (fit, None, [("effect_maps", "first")]),
            (test, None, [("t_map", "second")]),
            (combine, None, [("z_maps", "combined")]),
        ]

    first = run(tmp_path, connections())
    effects = [volume(tmp_path, f"sunk/first/_index_{n}/*effect*") for n in range(3)]
    expected = stats.ttest_1samp(effects, 0).statistic
    np.testing.assert_allclose(volume(tmp_path, "sunk/second/*"), expected, rtol=1e-3, atol=1e-4)
    assert one(tmp_path, "sunk/combined/*stat-z_statmap.nii.gz")
    assert len(first) == 5 and run(tmp_path, connections()) == first


def test_several_contrasts_never_pass_for_several_subjects(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(size=(3, 2, 2, 2, 2))
    maps = [[str(tmp_path / f"{subject}{name}.nii") for name in "ab"] for subject in range(3)]
    for path, own in zip(sum(maps, []), values.reshape(6, 2, 2, 2), strict=True):
        nib.Nifti1Image(own, np.eye(4)).to_filename(path)
    with pytest.raises(InputError, match="Choose one with contrast_index"):
        SecondLevelGLM(effect_files=maps).run()
    with pytest.raises(InputError, match="the same contrast"):
        SecondLevelGLM(effect_files=[*maps[:2], maps[2][:1]], contrast_index=0).run()
    made = SecondLevelGLM(effect_files=maps, contrast_index=1).run().outputs
    np.testing.assert_allclose(nib.load(made.effect_map).dataobj, values[:, 1].mean(0), atol=1e-6)


def test_both_routes_to_a_group_model_which_opens_from_the_sink(study, tmp_path):
    sharp = {"pooling": "neighbours"}  # the truth is four voxels

    def connections():
        source, summarize = subjects(study, 7), Node(SummarizeRun(), "summarize")
        joined = JoinNode(LRMGLM(compare=["A", "B"], **sharp), "joined", source, "summary_files")
        files = {"bold_files": study.bold_files, "events_files": study.events_files}
        direct = Node(LRMGLM(**files, **sharp, mask_file=study.mask, compare=("A", "B")), "direct")
        return [
            (source, summarize, [("bold", "bold_file"), ("events", "events_file")]),
            (summarize, joined, [("summary_file", "summary_files")]),
            (joined, None, [("model_file", "joined")]),
            (direct, None, [("selection_mask", "direct")]),
        ]

    first = run(tmp_path, connections(), "MultiProc")
    truth = nib.load(study.truth_mask).get_fdata()
    model = load_comparison(tmp_path / "sunk/joined/model.json")
    np.testing.assert_array_equal(model.mask.image(model.comparison.selected).dataobj, truth)
    np.testing.assert_array_equal(volume(tmp_path, "sunk/direct/*"), truth)
    assert len(first) == 9 and run(tmp_path, connections()) == first


@pytest.mark.parametrize("kind", [Node, MapNode])
def test_a_changed_sidecar_is_not_answered_from_the_cache(tmp_path, kind):
    study = simulate_study(tmp_path / "study", subjects=1, shape=(3, 3, 2))
    files = {"bold_files": study.bold_files, "events_files": study.events_files}

    def effect():
        more = {"iterfield": list(files)} if kind is MapNode else {}
        fit = kind(FirstLevelGLM(contrast="A", report=False), name="fit", **more)
        fit.inputs.trait_set(**files)
        run(tmp_path, [(fit, None, [("effect_maps", "maps")])])
        return volume(tmp_path, "sunk/maps/**/*.nii.gz")

    before, sidecar = effect(), one(study.bids_dir, "*_bold.json")
    sidecar.write_text(json.dumps({**json.loads(sidecar.read_text()), "StartTime": 4.0}))
    assert not np.allclose(effect(), before, atol=1e-3)


def test_preprocessing_lands_where_the_sink_is_told(tmp_path):
    def connections():
        node = Node(Preprocess(dummy_scans=2, output_voxel_size=8), "preprocess")
        node.inputs.trait_set(bold_file=real_file("nipype"), metadata={"RepetitionTime": 2})
        return [(node, None, [("bold_file", "func"), ("confounds_file", "func.@table")])]

    first = run(tmp_path, connections())
    assert sorted(path.suffix for path in (tmp_path / "sunk/func").iterdir()) == [".gz", ".tsv"]
    assert run(tmp_path, connections()) == first


def test_designs_their_scores_and_their_matrices(tmp_path, monkeypatch):
    skip_figures(monkeypatch)

    def connections():
        design = Node(GenerateDesign(**{**JITTERED, **QUICK, "n_scans": 70}), "design")
        design.iterables = ("duration", [1, 2])
        join = JoinNode(IdentityInterface(["events"]), "join", design, "events")
        timing = {"tr": JITTERED["tr"], "n_scans": 70}
        scores = Node(EvaluateDesign(random_designs=0, **timing), "scores")
        matrix = Node(OptimalDesignMatrix(report=False, **timing), "matrix")
        sizes = {"effect": 0.5, "between_sd": 0.5, "noise": 1, "contrast": "A - B"}
        power = Node(StudyPower(**sizes, **timing), "power")
        return [
            (design, join, [("events_files", "events")]),
            (join, power, [("events", "events_files")]),
            (power, None, [("summary_file", "power")]),
            (join, scores, [("events", "events_files")]),
            (join, matrix, [("events", "events_file")]),
            (design, None, [("events_files", "events")]),
            (scores, None, [("summary_file", "scores")]),
            (matrix, None, [("design_file", "matrix")]),
        ]

    first = run(tmp_path, connections())
    assert len(list(tmp_path.glob("sunk/events/_duration_*/*_events.tsv"))) == 2
    assert len({path.read_text() for path in tmp_path.glob("sunk/matrix/run-0?_design.tsv")}) == 2
    assert one(tmp_path, "sunk/scores/*.json")
    assert one(tmp_path, "sunk/power/*.json")
    assert len(first) == 5 and run(tmp_path, connections()) == first


@pytest.mark.parametrize("interface", [GenerateDesign, EvaluateDesign])
def test_the_scheduler_and_the_search_agree_on_the_threads(interface):
    assert Node(interface(nprocs=3), "node").n_procs == 3
    assert Node(interface(), "node", n_procs=4).inputs.nprocs == 4
    node = Node(interface(), "node")
    before = node.inputs.get_hashval()
    node.inputs.nprocs = 2
    assert node.n_procs == 2 and node.inputs.get_hashval() == before
