"""Parcels, surfaces and fNIRS: error rates, power, speed, and agreement with other programs.

python benchmarks/spaces errors | power | shrinkage | speed | workbench
python benchmarks/spaces agreement | made-up --snirf neuro_run01.snirf
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import mne
import real_nirs
import speed
import studies

PARTS = {
    "errors": lambda given, folder: studies.errors(folder, given.count or 200, given.kinds),
    "power": lambda given, folder: studies.power(folder, given.count or 5, given.kinds),
    "shrinkage": lambda given, folder: studies.shrinkage(folder),
    "speed": lambda given, folder: speed.speed(folder, given.count or 30, given.forms),
    "workbench": lambda given, folder: speed.workbench(folder, given.wb_command),
    "agreement": lambda given, folder: real_nirs.agreement(given.snirf),
    "made-up": lambda given, folder: real_nirs.false_positives(given.snirf, given.count or 200),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--count", type=int, help="studies, seeds, subjects or designs")
    parser.add_argument("--kinds", nargs="+", default=["parcels", "gifti", "cifti", "nirs"])
    parser.add_argument("--forms", nargs="*", default=list(speed.FORMS), help="to time")
    parser.add_argument("--folder", type=Path, help="keep the data here, to time them again")
    parser.add_argument("--snirf", help="neuro_run01.snirf, of fNIRS/snirf-samples")
    parser.add_argument("--wb-command", default="wb_command")
    given = parser.parse_args()
    if given.part in ("agreement", "made-up") and not given.snirf:
        parser.error(f"{given.part} needs --snirf")
    warnings.simplefilter("ignore")
    mne.set_log_level("ERROR")
    with tempfile.TemporaryDirectory() as folder:
        PARTS[given.part](given, given.folder or Path(folder))


if __name__ == "__main__":
    main()
