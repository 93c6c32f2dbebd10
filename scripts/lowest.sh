#!/usr/bin/env bash
# Installs the lowest versions that setup.cfg allows into DIR, and runs the demo and a small fNIRS
# study with them.
#
#   scripts/lowest.sh DIR [WHEEL]
set -euo pipefail
[[ $# -ge 1 && ! -e $1 ]] || { echo "usage: lowest.sh NEW_DIR [WHEEL]" >&2; exit 2; }
root=$(realpath "$(dirname "$0")/..")
package=$(realpath "${2:-$root}")
unset PYTHONPATH

"${PYTHON:-python3}" -m venv "$1"
cd "$1"
bin/python - "$root/setup.cfg" >lowest.txt <<'END'
import configparser, re, sys

setup = configparser.ConfigParser()
setup.read(sys.argv[1])
listed = setup["options"]["install_requires"] + setup["options.extras_require"]["nirs"]
for line in filter(None, listed.splitlines()):
    pinned, count = re.subn(r">=([\w.]+)(,<[\w.]+)?", r"==\1", line, count=1)
    print(pinned) if count else sys.exit(f"setup.cfg gives no lowest version in: {line}")
END
bin/python -m pip install --quiet --no-compile --constraint lowest.txt "$package[nirs]" \
  2>pip.log || { cat pip.log; exit 1; }

bin/optdesign demo demo
bin/python -c 'import nipype_optdesign as o; o.simulate_space_study("nirs", "nirs", subjects=6)'
bin/optdesign-bids nirs nirs-out participant --contrast A --participant-label 01 --nprocs 1
bin/optdesign-bids nirs nirs-out group --compare A B --nprocs 1
