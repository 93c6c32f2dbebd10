"""The corrected map's power, from a pilot of either level."""

import json

import nibabel as nib
import numpy as np
import pytest
from support.power import N_SCANS, TR, subject, trials

from nipype_optdesign import InputError, compare_conditions, first_level, power
from nipype_optdesign.lrmglm.planning import studies

SHAPE, TRUTH = (6, 6, 5), {"effect": 0.4, "between_sd": 0.3, "noise": 1.5}
REGION = nib.Nifti1Image(1.0 * (np.indices(SHAPE).max(axis=0) < 3), np.diag([3.0, 3, 3, 1]))
PLAN = {"tr": TR, "n_scans": N_SCANS, "contrast": "A - B", "region": REGION}


@pytest.fixture(autouse=True)
def fewer_studies(monkeypatch):
    monkeypatch.setattr(studies, "STUDIES", 24)
    monkeypatch.setattr(studies, "_MOST", 1)


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("pilot"), np.random.default_rng(0)
    images = [subject(rng, trials(), SHAPE, **TRUTH) for _ in range(8)]
    events = trials().to_frame()
    for index, image in enumerate(images):
        first_level(image, events, contrast="A - B", output_dir=folder / f"s/{index}", report=False)
    compare_conditions(images, events, compare=("A", "B"), output_dir=folder / "group", nprocs=1)
    return folder


@pytest.mark.parametrize(
    ("where", "level"), [("s", "participant"), ("group/model.json", "group"), (".", "group")]
)
def test_each_kind_of_pilot_gives_the_noise_and_the_maps_power(pilot, where, level):
    found = power(trials(), **PLAN, pilot=pilot / where, effect=0.1)
    assert found.whole_map.pilot_level == level and found.whole_map.region_size == 27
    assert found.options.noise == pytest.approx(TRUTH["noise"], rel=0.12)
    assert found.options.between_sd == pytest.approx(TRUTH["between_sd"], rel=0.3)
    assert found.power >= 0.8 and "family-wise" in found.finding
    assert any("like those given" in note for note in found.notes) == where.endswith("json")
    assert 0 < found.whole_map.share_found <= found.power
    assert found.by_runs["subjects"][3] < found.subjects


def test_the_smallest_effect_is_repeatable_and_is_reported(pilot, tmp_path):
    asked = {**PLAN, "pilot": pilot / "group", "subjects": 12}
    found = power(trials(), **asked, output_dir=tmp_path)
    again = power(trials(), **asked, effect=found.smallest_effect)
    assert found.power == again.power == pytest.approx(0.8, abs=1e-4)
    assert json.loads(found.summary_file.read_text())["whole_map"]["locations"] == 180
    assert "sign-flip permutation" in found.report.read_text()
    assert power(trials(), **asked, correction="none").whole_map is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"subjects": 5}, "needs 6 or more"),
        ({"contrast": "A"}, "of another contrast"),
        ({"measure": "latency", "height": 1}, "takes no"),
        ({"correction": "permutation", "alpha": 1e-6}, "family-wise"),
    ],
)
def test_refusals(pilot, change, message):
    with pytest.raises(InputError, match=message):
        power(trials(), **{**PLAN, "pilot": pilot / "group/model.json", "effect": 0.3, **change})
