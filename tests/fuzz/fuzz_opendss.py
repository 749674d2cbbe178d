"""Damage OpenDSS scripts. The reader must give an InputError, or a script that names no file.

Run it by hand: python tests/fuzz/fuzz_opendss.py [SECONDS] [SEED]
"""

import re
import struct
import sys

from fuzz_series import main

from twin.errors import InputError
from twin.readers.grids.opendss import allowed
from twin.readers.grids.opendss.script import read_script, saved_script
from twin.readers.grids.opendss.syntax import words_of

MASTER = """Clear
Set DefaultBaseFrequency=50
var @kv=12.47
New Circuit.Small basekv=@kv pu=1.02 bus1=source
Redirect Codes.dss
New Transformer.T phases=3 windings=2 buses=[source, a] kvs="12.47 4.16" kvas={5000 5000}
~ xhl=(8 1000 /) ! a remark
New RegControl.R transformer=T winding=2 vreg=122
New Line.L1 a b code 1.5 // by position
Line.L1.units=km
/* a block
*/
New Loadshape.day npts=3 interval=1 mult=(file=shape.csv, col=2, header=no) action=normalize
New Loadshape.hours interval=0 csvfile=shape.csv
New Loadshape.packed sngfile=shape.sng
New Load.A bus1=b.1 phases=1 kv=2.4 kw=100 daily=day
BatchEdit Load..* kvar=20
Select Load.A
more model=2
New Monitor.M element=Line.L1
Open Line.L1 1
Close Line.L1 1
Set voltagebases=[12.47, 4.16] mode=snap
CalcVoltageBases
Buscoords shape.csv
SetBusXY a 1 2
Solve"""
BESIDE = {
    "codes.dss": b"New Linecode.code nphases=3 rmatrix=[0.3 | 0.1 0.3 | 0.1 0.1 0.3] x1=0.4",
    "shape.csv": b"0,0.5,1\n1,0.8,1\n2,1.0,1\n",
    "shape.sng": struct.pack("<3f", 0.5, 0.8, 1.0),
}
PIECES = [
    *"()[]{}\"'=~@.,|!/* \t\n\r\0\x0b\x85\ufeffß²İ",
    *("", "//", "/*", "..", "nan", "1e999", "-1", "0", "99999999999", "@kv", "file=", "col=inf"),
    *(
        "csvfile=shape.csv",
        "pqcsvfile=shape.csv",
        "dblfile=shape.sng",
        "(file=codes.dss)",
        "x" * 300,
    ),
    *("New", "Edit", "Set", "Clear", "cd", "Redirect", "Compile", "like=A", "usermodel=none"),
]
KEPT = {"new", "edit", "batchedit", "set", "solve", *allowed.PLAIN_COMMANDS}


def damaged(rng, path):
    lines = MASTER.splitlines()
    for _ in range(rng.choice([0, 1, 1, 1, 2, 3, 10])):
        row = rng.randrange(len(lines))
        parts = re.split(r"([ =.])", lines[row])
        at = rng.randrange(len(parts))
        match rng.randrange(6):
            case 0:
                lines.insert(rng.randrange(len(lines)), lines[row])
                continue
            case 1:
                parts[at:] = []
            case 2:
                parts[at] = rng.choice(re.split(r"[ \n]", f"{MASTER} {path.name}"))
            case 3:
                parts[at] = parts[at][: rng.randrange(5)]
            case _:
                parts[at : at + rng.randrange(2)] = [rng.choice(PIECES)]
        lines[row] = "".join(parts)
    return "\n".join(lines).encode(rng.choice(["utf-8"] * 8 + ["utf-16", "gb18030"]))


def try_once(rng, path):
    """Whether the reader accepted the script."""
    for name, content in BESIDE.items():
        cut = rng.randrange(len(content)) if rng.random() < 0.03 else None
        path.with_name(name).write_bytes(content[:cut])
    path.write_bytes(damaged(rng, path))
    try:
        script = read_script(path)
    except InputError:
        return False
    for command in script.commands:
        verb, *words = words_of(command.text)
        assert verb.value in KEPT, command
        assert not any("=" in word.value for word in words), command
        if verb.value not in allowed.PLAIN_COMMANDS:
            names = {word.name for word in words}
            assert not names & (allowed.FILE_PROPERTIES | allowed.LIBRARY_PROPERTIES), command
    assert saved_script(script.text).text == script.text  # as a run file is resumed
    return True


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:]), attempt=try_once))
