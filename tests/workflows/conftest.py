import pytest
from support.app import copy

from nipype_optdesign import run_study, simulate_study


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """Seven small subjects, in whom B is higher and later than A in a central box."""
    folder = tmp_path_factory.mktemp("study") / "bids"
    return simulate_study(
        folder,
        subjects=7,
        shape=(8, 8, 6),
        n_scans=120,
        design="event-related",
        noise_correlation=0.3,
        noise_sd=60,
        effect=2,
    )


@pytest.fixture(scope="session")
def group_result(study, tmp_path_factory):
    """The output folder of a serial group analysis."""
    output = tmp_path_factory.mktemp("group") / "out"
    run_study(study.bids_dir, output, "group", compare=("A", "B"), nprocs=1)
    return output


@pytest.fixture
def bids(study, tmp_path):
    """A copy of the study that a test may change."""
    return copy(study.bids_dir, tmp_path / "bids")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
