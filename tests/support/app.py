"""Running the BIDS App, and reading what it wrote."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

SCRIPTS = Path(sys.executable).parent


def command(*arguments):
    return [str(SCRIPTS / "optdesign-bids"), *map(str, arguments)]


def needs(found, what):
    """Skip a test whose tool is absent, except in CI, which installs them all."""
    if not found:
        (pytest.fail if os.environ.get("OPTDESIGN_TEST_ALL") else pytest.skip)(f"needs {what}")


def images(folder):
    """Every image among the outputs, read to its end, by relative name."""
    return {
        path.relative_to(folder).as_posix(): np.asarray(nib.load(path).dataobj)
        for top in Path(folder).glob("[!.]*/")
        for path in top.rglob("*.nii.gz")
    }


def assert_same_images(first, second):
    first, second = images(first), images(second)
    assert first and first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


def one(folder, pattern):
    (path,) = Path(folder).glob(pattern)
    return path


def volume(folder, pattern):
    return nib.load(one(folder, pattern)).get_fdata()


def copy(source, target):
    return Path(shutil.copytree(source, target))


def validator_errors(folder):
    done = subprocess.run(
        [SCRIPTS / "bids-validator-deno", "--format", "json", folder],
        capture_output=True,
        text=True,
        env={**os.environ, "DENO_NO_UPDATE_CHECK": "1"},
    )
    issues = json.loads(done.stdout)["issues"]["issues"]
    return [issue for issue in issues if issue["severity"] == "error"]
