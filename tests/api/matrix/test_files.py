"""The command, the node and their files, read back by nilearn and fslpy."""

import json

import numpy as np
import pandas as pd
import pytest
from fsl.data import featanalysis, featdesign
from hypothesis import given, settings
from hypothesis import strategies as st
from nilearn.glm.first_level import FirstLevelModel
from nipype import Node
from support.matrix_designs import as_image, event_related, response, values, write_events

from nipype_optdesign import InputError, optimal_matrix
from nipype_optdesign.cli.main import main
from nipype_optdesign.interfaces import OptimalDesignMatrix
from nipype_optdesign.io.fsl import read_vest

pytestmark = pytest.mark.filterwarnings("ignore:.*mask.*")

EVENTS = event_related(120, conditions="ABC")
RUN = {"tr": 2, "n_scans": 120, "report": False}


def table(path, **options):
    return pd.read_csv(path, sep="\t", keep_default_na=False, **options)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("matrix")
    events = write_events(folder / "events.tsv", EVENTS)
    arguments = ["--tr", "2", "--n-scans", "120", "--delay-range", "-2", "4", "--contrast", "A - B"]
    arguments += ["--contrast", "<b>half/C = C/2", "--f-contrast", "any = A - B; B - C"]
    assert main(["matrix", str(events), *arguments, "-o", str(folder / "out")]) == 0
    return folder / "out"


def test_fsl_files_give_the_estimates_of_the_nilearn_files(written):
    design, contrasts = (
        table(written / "design.tsv"),
        table(written / "contrasts.tsv", index_col="contrast"),
    )
    assert list(contrasts.columns) == list(design.columns)
    data = 100 + np.random.default_rng(0).normal(size=(120, 5))
    image, mask = as_image(data)
    model = FirstLevelModel(mask_img=mask, noise_model="ols", signal_scaling=False)
    model.fit(image, design_matrices=str(written / "design.tsv"))

    matrix = featdesign.loadDesignMat(str(written / "design.mat"))
    names, rows = featanalysis.loadContrasts(str(written))
    assert names == ["A - B", "<b>half_C", "B - C"]
    np.testing.assert_allclose(matrix.mean(axis=0), 0, atol=1e-9)
    betas, squares, *_ = np.linalg.lstsq(matrix, data - data.mean(axis=0), rcond=None)
    for row, weights in zip(rows, contrasts.to_numpy(float), strict=False):
        theirs = model.compute_contrast(weights, output_type="effect_size")
        np.testing.assert_allclose(row @ betas, values(theirs), atol=1e-4)

    (members,) = featanalysis.loadFTests(str(written))
    rows = np.array(rows)[np.array(members, dtype=bool)]
    effects, covariance = rows @ betas, rows @ np.linalg.inv(matrix.T @ matrix) @ rows.T
    f = np.sum(effects * np.linalg.solve(covariance, effects), axis=0) / 2
    weights = table(written / "f_contrasts.tsv", index_col="contrast").loc["any"].to_numpy(float)
    theirs = model.compute_contrast(weights, output_type="stat")
    np.testing.assert_allclose(f / squares * (120 - design.shape[1]), values(theirs), rtol=1e-3)


def test_the_basis_convolved_with_the_events_is_the_design(written):
    basis, design = table(written / "basis.tsv"), table(written / "design.tsv")
    start = json.loads((written / "design.json").read_text())["basis"]["start"]
    assert start == -2
    lags = 2.0 * np.arange(120)[:, None] - EVENTS.onset[EVENTS.trial_type == "B"].to_numpy()
    custom = np.loadtxt(written / "basis_fsl.txt")
    np.testing.assert_allclose(custom, basis.iloc[:, 1:], atol=1e-7)
    for function, column in zip(custom.T, design.filter(regex="^B"), strict=True):
        convolved = np.interp(lags, start + 0.05 * np.arange(len(custom)), function, 0, 0)
        np.testing.assert_allclose(convolved.sum(axis=1), design[column], atol=5e-3)


def test_the_report_compares_the_models_and_keeps_names_as_text(written):
    page = (written / "report.html").read_text()
    assert "canonical + derivative" in page and "&lt;b&gt;half/C" in page and "<b>half" not in page
    roc = table(written / "roc.tsv").query("contrast == 'A - B'")
    power = {
        model: np.interp(0.05, curve.false_positive_rate, curve.true_positive_rate)
        for model, curve in roc.groupby("model")
    }
    assert power["optimised"] > 2 * power["canonical"] > 0.1


def test_several_runs_go_straight_into_nilearn(tmp_path):
    runs = [EVENTS, event_related(90, conditions="AC"), event_related(100, seed=1)]
    lengths = [120, 90, 100]
    result = optimal_matrix(
        runs, tr=2, n_scans=lengths, contrast="A - B", report=False, output_dir=tmp_path
    )
    assert "run 2 lacks a condition of 'A - B'" in " ".join(result.runs[0].notes)
    assert len(table(tmp_path / "run-02" / "design.tsv")) == 90
    rng, images = np.random.default_rng(0), []
    for events, n in zip(runs, lengths, strict=True):
        signal = 2 * response(events, "A", 2.0 * np.arange(n), 2.0)
        image, mask = as_image(signal[:, None] + 0.01 * rng.normal(size=(n, 2)))
        images.append(image)
    model = FirstLevelModel(mask_img=mask, signal_scaling=False).fit(
        images, design_matrices=result.design
    )
    with pytest.warns(UserWarning, match="is null"):
        effect = model.compute_contrast(result.contrasts["A - B"], output_type="effect_size")
    np.testing.assert_allclose(values(effect), 2, rtol=0.04)


def test_the_node_writes_what_the_call_returns(tmp_path):
    events = write_events(tmp_path / "events.tsv", EVENTS)
    options = {**RUN, "delay_range": (0, 2), "f_contrast": "A; B", "contrast": "C"}
    node = Node(OptimalDesignMatrix(events_file=events, **options), "matrix", base_dir=tmp_path)
    outputs = node.run().outputs
    expected = optimal_matrix(events, **options)
    np.testing.assert_allclose(table(outputs.design_file), expected.design, atol=1e-9)
    assert read_vest(outputs.fsl_ftests_file).matrix.tolist() == [[0, 1, 1]]
    assert read_vest(outputs.fsl_contrasts_file).contrast_names == ["C", "A", "B"]


def test_outputs_are_replaced_only_on_request_and_never_mixed(tmp_path):
    optimal_matrix(EVENTS, **RUN, f_contrast="A; B", output_dir=tmp_path)
    with pytest.raises(InputError, match="overwrite=True"):
        optimal_matrix(EVENTS, **RUN, output_dir=tmp_path)
    optimal_matrix(EVENTS, **RUN, output_dir=tmp_path, overwrite=True)
    assert not (tmp_path / "design.fts").exists()
    with pytest.raises(InputError, match="is an input"):
        optimal_matrix(
            EVENTS,
            **RUN,
            confounds_file=tmp_path / "design.tsv",
            output_dir=tmp_path,
            overwrite=True,
        )


def feat_high_pass(series, sigma):
    """FEAT's filter: subtract a Gaussian-weighted running line."""
    scans = np.arange(len(series))
    trend = []
    for scan in scans:
        near = np.abs(scans - scan) <= 3 * sigma
        lags = scans[near] - scan
        trend.append(np.polyfit(lags, series[near], 1, w=np.exp(-0.25 * (lags / sigma) ** 2))[1])
    return series - trend


@pytest.mark.parametrize(
    ("name", "family", "n_columns"),
    [
        ("fsl_hrf_gammadiff", "spm", 2),
        ("fsl_con_f_multiple", "fsl-gamma", 2),
        ("fsl_motion_reg", "fsl-gamma", 8),
    ],
)
def test_plain_regressors_match_feats(shared_data, name, family, n_columns):
    folder = shared_data / "fsl" / name
    theirs = read_vest(folder / "design.mat").matrix
    assert theirs.shape == (104, n_columns)
    np.testing.assert_array_equal(theirs, featdesign.loadDesignMat(str(folder / "design.mat")))
    names, rows = featanalysis.loadContrasts(str(folder))
    contrasts = read_vest(folder / "design.con")
    assert (contrasts.contrast_names, contrasts.matrix.tolist()) == (names, rows)
    if (folder / "design.fts").exists():
        assert read_vest(folder / "design.fts").matrix.tolist() == featanalysis.loadFTests(
            str(folder)
        )
    events = sorted(folder.glob("custom_timing_files/*.txt"))
    ours = optimal_matrix(
        events, tr=2, n_scans=104, slice_time_ref=0.5, hrf_family=family, delay_range=(0, 0)
    )
    for index in range(2):
        filtered = feat_high_pass(ours.design.iloc[:, index].to_numpy(), 15)
        assert np.corrcoef(filtered, theirs[:, index])[0, 1] > 0.999


_PIECES = [
    "/Matrix",
    "/NumWaves",
    "/NumPoints",
    "/NumContrasts",
    "\n",
    "\t",
    " ",
    "1",
    "2",
    "-.5e3",
    "1e999",
    "x",
    "/",
    "é",
]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(_PIECES), max_size=14), st.booleans())
def test_any_text_is_a_matrix_or_our_own_error(tmp_path_factory, pieces, started):
    path = tmp_path_factory.getbasetemp() / "fuzzed.mat"
    path.write_text("/Matrix\n" * started + "".join(pieces), encoding="utf-8")
    try:
        matrix = read_vest(path).matrix
    except InputError as error:
        assert "fuzzed.mat" in str(error)
    else:
        assert matrix.ndim == 2 and np.isfinite(matrix).all()
