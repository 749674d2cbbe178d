"""Feed the grid readers damaged files. The only allowed outcomes are a result or an InputError.

Not part of CI. Run: python tests/fuzz/fuzz_matpower.py [--seconds 180] [--seed 0] [FILE ...]
With no files it damages a small MATPOWER case, as .m and as .mat.
"""

import argparse
import json
import random
import re
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

from scipy.io import savemat

from twin.errors import InputError
from twin.readers.grids import inspect_grid
from twin.readers.grids.matpower_text import case_from_text

CASE = """function mpc = small
%{
a block comment
%}
mpc.version = '2';
mpc.baseMVA = 30/3;
mpc.bus = [ % kW
 1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
 2 1 100 -60 0 0.2 1 1 0 20/sqrt(4) 1 1.1 0.9;
 7 2 90 40 0 0 1 1 0 10 1 1.1 0.9
];
mpc.gen = [1, 0, 0, 10, -10, 1, 10, 1, 10, 0; 7, 0.1, 0, 1, -1, 1, 10, 1, 1, 0];
mpc.branch = [
 1 2 0.1 0.9 0.001 20 0 0 1.02 30 1 -360 360;
 2 7 0.5 0.3 0.001 0 0 0 0 0 1 -360 360;
];
mpc.bus_name = {'Grid'; 'It''s'; 'End'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
define_constants;
base = mpc.bus(end, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, BR_R:BR_X) = mpc.branch(:, [BR_R BR_X]) ./ base;
if base > 1
    mpc.bus(mpc.bus(:, PD) > 0, [PD, QD]) = mpc.bus(2:size(mpc.bus, 1), [PD, QD]) / 1e3;
else
    mpc.branch(2, :) = [];
end
"""
WORDS = re.findall(
    r"\S+",
    """0 -1 2 3 4 0.5 1e308 1e-320 1e999 99999999999 NaN Inf [] [ ] ( ) { } ; , : ' " ... % = ==
    ~ - ^ .^ * / . end if else elseif for function return clear mpc mpc.bus mpc.gen zeros(9,9)
    ones(1e9) 1:1e12 size( max( find( sum( eval( null true \\""",
)
SLOW_SECONDS = 20


def damage(data, rng):
    parts = re.findall(rb"[\w.]+|.", data, re.DOTALL)
    numbers = [i for i, part in enumerate(parts) if part[:1].isdigit()]
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(parts))
        match rng.randrange(7):
            case 0:
                parts[at] = b""
            case 1:
                parts[at] = rng.choice(WORDS).encode()
            case 2:
                parts[at] += rng.choice([*WORDS, "\n"]).encode() * rng.choice([1, 1, 2, 2000])
            case 3:
                parts[at] = rng.randbytes(len(parts[at]))
            case 4:
                parts[at] = rng.choice(parts)
            case 5 if numbers:
                parts[rng.choice(numbers)] = rng.choice(WORDS[:12]).encode()
            case 6 if rng.random() < 0.2:
                return b"".join(parts[:at])
    return b"".join(parts)


def own_samples(folder):
    (folder / "small.m").write_text(CASE)
    savemat(folder / "small.mat", {"mpc": case_from_text(CASE, "small.m").matrices})
    return [folder / "small.m", folder / "small.m", folder / "small.mat"]


def outcome(path):
    began = time.monotonic()
    try:
        json.dumps(inspect_grid(path), allow_nan=False)
        result = "read"
    except InputError:
        result = "refused"
    except Exception:
        traceback.print_exc(limit=-3)
        result = "failed"
    return "failed" if time.monotonic() - began > SLOW_SECONDS else result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--seconds", type=float, default=180)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    folder = Path(tempfile.mkdtemp(prefix="fuzz_grids_"))
    print(f"Files that fail are kept in {folder}", flush=True)
    samples = options.files or own_samples(folder)
    rng, counts = random.Random(options.seed), Counter()
    deadline = time.monotonic() + options.seconds
    while time.monotonic() < deadline:
        sample = rng.choice(samples)
        path = folder / f"{counts.total()}{sample.suffix}"
        path.write_bytes(damage(sample.read_bytes(), rng))
        result = outcome(path)
        counts[result] += 1
        if result != "failed":
            path.unlink()
    print(dict(counts))
    return int(counts["failed"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
