"""From raw light in SNIRF files to the channels in which two conditions differ.

python snirf_to_group.py OUTPUT_DIR

It needs the extra [nirs]. `optdesign-bids BIDS_DIR OUT_DIR group --compare A B` does the same.
"""

import sys
from pathlib import Path

import pandas as pd

from nipype_optdesign import run_study, simulate_space_study


def main(folder):
    study = simulate_space_study(folder / "bids", "nirs", subjects=10)  # in place of your data
    run_study(study.bids_dir, folder / "results", "group", compare=("A", "B"), nprocs=1)
    (table,) = folder.glob("results/group/*_channels.tsv")
    channels = pd.read_table(table)
    print(channels.query("selected == 1")[["channel", "chromophore", "p", "amplitude_difference"]])
    return study, channels


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
