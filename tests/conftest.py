import os
from pathlib import Path

os.environ["NIPYPE_NO_ET"] = "1"
# The tests run side by side, a process a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import hypothesis
import pytest

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Public data sets, which are not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("OPTDESIGN_TEST_DATA", default))
    if not folder.is_dir():
        if os.environ.get("OPTDESIGN_TEST_ALL"):
            pytest.fail(f"OPTDESIGN_TEST_ALL is set, but the public test data are not in {folder}")
        pytest.skip("public test data are absent (set OPTDESIGN_TEST_DATA)")
    return folder
