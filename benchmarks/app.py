"""Wall time, memory and disk of `optdesign-bids STUDY OUT group --compare A B`, on two cores.

python benchmarks/app.py [speed] [scale] [group] [rival] [memory] [--data DIR]

The simulated studies are kept in DIR, if it is given. `prepare` only writes them. Linux only.
"""

import argparse
import gzip
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from isal import igzip

from nipype_optdesign import simulate_study

#: Subjects, and the voxel size in mm that gives about so many voxels.
STUDIES = {
    "tiny": (6, 12.0),
    "10 x 150,000": (10, 2.32),
    "30 x 200,000": (30, 2.11),
    "200 x 1,000": (200, 12.0),
    "2,000 x 1,000": (2000, 12.0),
    "8 x 228,000": (8, 2.02),
}
SWAPS = 1024


def study(data, name):
    subjects, size = STUDIES[name]
    folder = data / f"{subjects}-{size}"
    if not folder.exists():
        options = {"layout": "brain", "variant": "height", "effect": 2, "n_scans": 200}
        simulate_study(folder, subjects=subjects, voxel_size=size, **options)
    return folder


def resident_gb(pid):
    """Of a process and its descendants together; pages that they share count for each."""
    with suppress(OSError):
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return pages * 4096 / 1e9 + sum(map(resident_gb, children))
    return 0.0


def watched(*command):
    """Returns the command's seconds, and its peak GB."""
    start, peak = time.perf_counter(), 0.0
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)
        while process.poll() is None:
            peak = max(peak, resident_gb(process.pid))
            time.sleep(0.05)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return round(time.perf_counter() - start, 1), round(peak, 2)


def app(bids, out, compare=("A", "B"), fresh=True):
    if fresh:
        shutil.rmtree(out, ignore_errors=True)
    script = Path(sys.executable).with_name("optdesign-bids")
    return watched(script, bids, out, "group", "--nprocs", 2, "--compare", *compare)


def megabytes(folder):
    return round(sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6)


def decompression(bids, library):
    """Seconds to decompress the images, and keep nothing. Both libraries release the GIL."""

    def read(path):
        with library.open(path) as file:
            while file.read(2**20):
                pass

    start = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(read, bids.glob("sub-*/func/*_bold.nii.gz")))
    return round(time.perf_counter() - start, 2)


def speed(data):
    """The steps take turns, since a machine's speed drifts."""
    bids, out = study(data, "10 x 150,000"), data / "out"
    rounds = [
        {
            "zlib": decompression(bids, gzip),
            "ISA-L": decompression(bids, igzip),
            "first": app(bids, out)[0],
            "further": app(bids, out, compare=["A"], fresh=False)[0],
            "again": app(bids, out, fresh=False)[0],
        }
        for _ in range(5)
    ]
    pairs = ("first", "zlib"), ("first", "ISA-L"), ("further", "first")
    ratios = {f"{a} / {b}": statistics.median(r[a] / r[b] for r in rounds) for a, b in pairs}
    return {**ratios, "input MB": megabytes(bids), "seconds": rounds}


def scale(data):
    """The smaller study runs before and after the larger."""
    rows = []
    for name in ("200 x 1,000", "2,000 x 1,000", "200 x 1,000"):
        seconds, peak = app(study(data, name), data / "out")
        rows.append(
            {"study": name, "s a subject": round(seconds / STUDIES[name][0], 4), "GB": peak}
        )
    return rows


def group(data):
    """Each test of the group, on made-up subjects who take turns at eight runs' records."""
    out = data / "records"
    app(study(data, "8 x 228,000"), out)
    script = Path(__file__).with_name("made_up_group.py")
    return {
        f"{test}, {count} subjects: seconds and GB": watched(
            sys.executable, script, out, test, count
        )
        for count in (100, 300, 1000)
        for test in ("lrmglm", "second_level")
    }


def nilearn_seconds(bids):
    from group.nilearn_rival import two_levels

    files = (sorted(bids.glob(f"sub-*/func/*_{end}")) for end in ("bold.nii.gz", "events.tsv"))
    (mask,) = bids.glob("derivatives/truth/*brain_mask.nii.gz")
    parts = two_levels(*files, mask, 2.0)
    total = parts["first_level_s"] + parts["fixed_s"] + SWAPS * parts["per_swap_s"]
    return {"seconds": round(total), **{name: round(value, 3) for name, value in parts.items()}}


def rival(data):
    """The two take turns, since a machine's speed drifts."""
    bids, rounds = study(data, "10 x 150,000"), []
    for _ in range(5):
        ours = [app(bids, data / "out")[0]]
        theirs = nilearn_seconds(bids)
        ours.append(app(bids, data / "out")[0])
        ratio = round(theirs["seconds"] / statistics.mean(ours), 1)
        rounds.append({"App, before and after": ours, "nilearn": theirs, "times faster": ratio})
    return {"times faster": statistics.median(own["times faster"] for own in rounds), "of": rounds}


def memory(data):
    seconds, peak = app(study(data, "30 x 200,000"), data / "out")
    return {"seconds": seconds, "GB": peak, "work folder MB": megabytes(data / "out" / ".work")}


def prepare(data):
    return {name: megabytes(study(data, name)) for name in STUDIES}


def main():
    parts = {part.__name__: part for part in (speed, scale, group, rival, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiles what it installs
    with tempfile.TemporaryDirectory() as scratch:
        data = (arguments.data or Path(scratch)).absolute()
        if "prepare" not in arguments.parts:
            app(study(data, "tiny"), data / "out")  # Numba compiles once for an installation
        for name in arguments.parts:
            print(name, json.dumps({**parts, "prepare": prepare}[name](data)), flush=True)


if __name__ == "__main__":
    main()
