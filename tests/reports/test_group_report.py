import json
import re
import shutil
from dataclasses import replace
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nipype_optdesign import compare_conditions, load_comparison, simulate_study, summarize_run
from nipype_optdesign.lrmglm.contrast import Sides
from nipype_optdesign.reports.group.methods import methods_text
from nipype_optdesign.reports.group.text import claims, largest_cluster
from nipype_optdesign.reports.references import WORKS, citations

#: Sixteen subjects, of whom the patients are the older half, and the only ones with a difference.
PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"s{n:02}" for n in range(16)],
        "diagnosis": ["control"] * 8 + ["patient"] * 8,
        "age": [*range(20, 28), *range(60, 68)],
    }
)


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    folder, files = tmp_path_factory.mktemp("study"), []
    settings = {"subjects": 8, "shape": (5, 6, 4), "design": "event-related", "noise_sd": 30}
    for seed, variant in enumerate(("null", "paper")):
        study = simulate_study(folder / variant, variant=variant, seed=seed, **settings)
        runs = zip(study.bold_files, study.events_files, strict=True)
        files += [summarize_run(*run, output_dir=folder / f"{variant}-runs") for run in runs]

    def ask(rows=slice(8, 16), compare=("A", "B"), **options):
        subjects = list(PEOPLE.participant_id[rows])
        if "group_model" in options:
            options["participants"] = PEOPLE
        return compare_conditions(
            summary_files=files[rows], subjects=subjects, compare=compare, **options
        )

    return ask


def lines(axis):
    return [line for line in axis.lines if len(line.get_xdata()) > 2]


def peak_time(line):
    return line.get_xdata()[np.argmax(line.get_ydata())]


def test_the_words_and_the_curves_tell_the_simulated_truth(ask):
    result = ask()  # B is a sixth higher and 3 s later, in 12 voxels
    text = largest_cluster(result)
    assert "12 voxels" in text and "that to 'A' is lower by" in text and "wider" not in text
    assert float(re.search(r"earlier by ([\d.]+) s", text)[1]) == pytest.approx(3, 0.2)
    figure = result.plot()
    first, second = lines(figure.axes[-1])
    assert [text.get_text() for text in figure.legends[0].texts] == ["A", "B"]
    assert peak_time(second) - peak_time(first) == pytest.approx(3, abs=0.7)
    assert figure.axes[1].get_ylabel() == "z" and figure.axes[1].get_ylim()[0] < -4
    assert "that to 'B' is higher" in largest_cluster(ask(compare=("B", "A")))


def test_each_group_has_its_own_responses(ask):
    figure = ask(slice(None), group_model="diagnosis", group_test="diagnosis").plot()
    names = [text.get_text() for text in figure.legends[0].texts]
    peaks = dict(zip(names, map(peak_time, lines(figure.axes[2])), strict=True))
    assert (
        peaks["patient: B"] - peaks["patient: A"]
        > 2
        > abs(peaks["control: B"] - peaks["control: A"])
    )


def test_a_covariate_gets_a_scatter_plot(ask):
    result = ask(slice(None), group_model="age", group_test="age")
    axis = result.plot().axes[2]
    (points,) = lines(axis)
    assert axis.get_xlabel() == "age" and list(points.get_xdata()) == list(PEOPLE.age)
    assert np.array_equal(points.get_ydata(), result.comparison.cluster_values[0, :, 0])
    assert "per unit of age" in largest_cluster(result)


def test_the_methods_hold_the_settings_that_were_used(ask):
    text = " ".join(methods_text(ask(alpha=0.02, rank=3)))
    for part in ("controlled at 0.02", "3 temporal shapes", "8 runs of 8 subjects", "120 voxels"):
        assert part in text
    assert "threshold-free" in text and "threshold-free" not in " ".join(
        methods_text(ask(pooling="none"))
    )


def test_only_a_pooled_map_is_limited_to_claims_about_clusters(ask):
    assert "each cluster" in " ".join(claims(ask()).values())
    assert "each cluster" not in " ".join(claims(ask(pooling="none")).values())


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"rows": slice(8)}, "normal result"),
        ({"rows": slice(8, 11)}, "For whom."),
        ({"compare": "A"}, "s after the onset"),
        ({"penalty_rule": "paper"}, "exploratory"),
        ({"rows": slice(None), "group_model": "diagnosis", "group_test": "diagnosis"}, "minus"),
    ],
)
def test_each_kind_of_result_has_a_whole_report(ask, tmp_path, question, words):
    result = ask(**question)
    html = unescape(result.page().html())
    text = re.sub(r"(?s)<script>.*</script>|<style>.*</style>|<[^>]*>", " ", html)
    assert words in text and not re.search(r"\b(nan|None)\b", text)
    assert citations(" ".join(methods_text(result))) <= WORKS.keys()


def test_a_model_of_the_first_release_can_be_plotted_and_reported(tmp_path):
    stored = next(Path(__file__).parents[1].rglob("lrmglm_format_1"))
    result = load_comparison(stored)
    assert len(lines(result.plot().axes[-1])) == 2
    html = result.page().html()
    assert (
        "with its neighbours" in html and "Core mask" not in html and "threshold-free" not in html
    )


def test_the_methods_name_the_preprocessing_modulators_and_every_condition(tmp_path):
    study = simulate_study(tmp_path / "raw", subjects=3, shape=(3, 3, 2), design="event-related")
    maker = {"GeneratedBy": [{"Name": "fMRIPrep", "Version": "23.2.1"}]}
    (tmp_path / "dataset_description.json").write_text(json.dumps(maker))
    bold = [tmp_path / f"sub-{k}/func/sub-{k}_task-x_desc-preproc_bold.nii.gz" for k in range(3)]
    for path, source in zip(bold, study.bold_files, strict=True):
        path.parent.mkdir(parents=True)
        shutil.copy(source, path)
    events = pd.read_table(study.events_files[0])
    names = [f"a_long_name_for_kind_{k}" for k in range(3)]
    events["trial_type"] = np.resize([*names, "B", "cue"], len(events))
    events["rt"] = np.where(events.trial_type == "B", np.sin(events.onset), np.nan)
    contrast = f"({' + '.join(names)})/3 - B"
    result = compare_conditions(bold, events, compare=contrast, modulators="rt", knot_spacing=3)
    text = " ".join(methods_text(result))
    for part in ("fMRIPrep 23.2.1", "5 conditions", "cue", "modulation by rt", "0.333 for a_long"):
        assert part in text
    assert f"'{names[0]} and 2 others'" in result.finding
    assert text.index("group test") < text.index("Zhang") and citations(text) <= WORKS.keys()
    moved = replace(result, options={**result.options, "excluded": {"07": 0.8}, "max_mean_fd": 0.5})
    assert "above 0.5 mm: sub-07 (0.8 mm)" in methods_text(moved)[0]


def test_a_legend_of_long_names_stays_within_the_figure(ask):
    result = ask(slice(None), group_model="diagnosis", group_test="diagnosis")
    sides = Sides.pair("the first of two conditions " * 5, "the second " * 6)
    figure = replace(result, comparison=replace(result.comparison, contrast=sides)).plot()
    figure.draw_without_rendering()
    box, (legend,) = figure.legends[0].get_window_extent(), figure.legends
    assert box.x0 >= 0 and box.x1 <= figure.bbox.x1 and box.y1 <= figure.axes[2].get_tightbbox().y0
    assert legend.texts[0].get_text().count("first") == 5
