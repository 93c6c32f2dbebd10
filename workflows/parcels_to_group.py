"""Which parcels of an atlas respond differently to two conditions?

python parcels_to_group.py OUTPUT_DIR

`optdesign-bids BIDS_DIR OUT_DIR group --compare A B --atlas FILE` does the same from a shell.
"""

import sys
from pathlib import Path

from nipype_optdesign import compare_conditions, simulate_space_study


def main(folder):
    study = simulate_space_study(folder / "bids", "parcels")  # in place of your data
    result = compare_conditions(
        study.bold_files,
        study.events_files,
        compare=("A", "B"),
        atlas=study.options["atlas"],
        output_dir=folder / "results",
    )
    print(result.locations.query("selected == 1")[["name", "p", "amplitude_difference"]])
    return study, result


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
