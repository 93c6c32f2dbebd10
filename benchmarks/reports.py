"""What the reports and the demo take, each in a new process, beside nilearn's pictures.

    python benchmarks/reports.py FOLDER [--prepare]

The study is made once and kept in FOLDER; ``--prepare`` stops after that.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# Each loads a result, as the step that draws it already has, before its clock starts.
_GROUP = """from nipype_optdesign import load_comparison
result = load_comparison("group")
"""
_SUBJECT = """from nipype_optdesign import first_level
import glob
bold, events = (sorted(glob.glob(f"bids/sub*/func/*_{end}*"))[0] for end in ("bold.nii", "events"))
"""
_FIT = 'first_level(bold, events, contrast="A - B", output_dir="one", overwrite=True, report={})'
CASES = {
    "Group report": (
        _GROUP,
        """from pathlib import Path
result.page().write("report.html")""",
    ),
    "nilearn: plot_stat_map of three maps, and view_img of one": (
        _GROUP,
        """from nilearn import plotting
for name in ("difference", "amplitude", "latency"):
    image = result.image(name)
    plotting.plot_stat_map(image, display_mode="z", cut_coords=6, output_file="map.png")
plotting.view_img(result.image("difference")).save_as_html("view.html")""",
    ),
    "A subject's fit, with no report": (_SUBJECT + _FIT.format(False), _FIT.format(False)),
    "The same, with its report": (_SUBJECT + _FIT.format(False), _FIT.format(True)),
}
_TIMED = """import time
{}
wall, cpu = time.perf_counter(), time.process_time()
{}
print(f"{{time.perf_counter() - wall:.1f}} | {{time.process_time() - cpu:.1f}}")"""


def prepare(folder: Path) -> None:
    from nipype_optdesign import compare_conditions, simulate_study

    study = simulate_study(folder / "bids", layout="brain", subjects=10, voxel_size=2.3, effect=2)
    runs = (study.bold_files, study.events_files, study.mask)
    print(compare_conditions(*runs, compare=study.compare, output_dir=folder / "group").finding)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--prepare", action="store_true")
    args = parser.parse_args()
    if not (args.folder / "group").exists():
        prepare(args.folder)
    if args.prepare:
        return
    print("| Step | Wall (s) | CPU (s) |\n| --- | --- | --- |")
    for name, parts in CASES.items():
        command = [sys.executable, "-W", "ignore", "-c", _TIMED.format(*parts)]
        times = subprocess.check_output(command, cwd=args.folder, text=True).strip()
        print(f"| {name} | {times} |", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        cold = {**os.environ, "NUMBA_CACHE_DIR": f"{scratch}/numba", "MPLCONFIGDIR": scratch}
        command = [str(Path(sys.executable).with_name("optdesign")), "demo", f"{scratch}/demo"]
        start, before = time.perf_counter(), sum(os.times()[2:4])
        finding = subprocess.check_output(command, env=cold, text=True).splitlines()[-1]
        wall, cpu = time.perf_counter() - start, sum(os.times()[2:4]) - before
    print(
        f"| `optdesign demo`, with nothing compiled or cached | {wall:.0f} | {cpu:.0f} |\n{finding}"
    )


if __name__ == "__main__":
    main()
