"""Tables without a header, and with fMRIPrep's early names."""

import pytest

from nipype_optdesign import InputError
from nipype_optdesign.io.fmriprep_columns import modern_column, modern_columns
from nipype_optdesign.io.tables import read_table


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("  1.5e-01  -2\n   3   4  \n", "c1 c2"),
        ("0.15\t-2\n3 4\n", "c1 c2"),
        ("0.15,-2\n3,4\n", "c1 c2"),
        ("0,15;-2\n3;4\n", "c1 c2"),
        ("# made by a tool\n0.15 -2\n# run 2\n3 4\n", "c1 c2"),
        ("Motion\n0.15 -2\n3 4\n", "c1 c2"),
        ("# tool\n# roll pitch\n0.15 -2\n3 4\n", "roll pitch"),
        ("%roll,pitch\n0.15,-2\n3,4\n", "roll pitch"),
        ("# by hand\nroll pitch\n0.15 -2\n3 4\n", "roll pitch"),
    ],
)
def test_a_row_of_numbers_is_never_a_header(text, columns, tmp_path):
    (tmp_path / "motion").write_text(text)
    table = read_table(tmp_path / "motion", headless="c")
    assert [table.numbers(name).tolist() for name in columns.split()] == [[0.15, 3], [-2, 4]]


@pytest.mark.parametrize("broken", ["inf", "#DIV/0!", "0.1x"])
def test_a_broken_value_does_not_make_its_row_a_header(broken, tmp_path):
    (tmp_path / "motion").write_text(f"{broken} 2 3\n4 5 6\n")
    with pytest.raises(InputError, match="line 1: c1"):
        read_table(tmp_path / "motion", headless="c").numbers("c1")


def test_a_short_row_is_named(tmp_path):
    (tmp_path / "motion").write_text("# x\n1 2\n\n3\n")
    with pytest.raises(InputError, match="line 4: 1 values"):
        read_table(tmp_path / "motion", headless="c")


def test_early_names_become_those_of_a_real_table(shared_data, tmp_path):
    early = "X Y Z RotX RotY RotZ CSF WhiteMatter GlobalSignal stdDVARS non-stdDVARS aCompCor00 "
    early += "tCompCor01 FramewiseDisplacement Cosine00 NonSteadyStateOutlier00 AROMAAggrComp01"
    (tmp_path / "t").write_text(early)
    renamed = set(modern_columns(read_table(tmp_path / "t")).columns)
    real = read_table(shared_data / "fmriprep/test_desc-confounds_regressors.tsv")
    assert len(renamed) == 17 and renamed <= set(real.columns)
    assert modern_column("aCompCor0*") == "a_comp_cor_0*"
    (tmp_path / "t").write_text("X Y\n")
    assert modern_columns(read_table(tmp_path / "t")).columns == ("X", "Y")
