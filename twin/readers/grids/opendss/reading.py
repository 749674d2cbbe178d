"""From a master file to a grid."""

from collections.abc import Iterator
from pathlib import Path

from pandapower import pandapowerNet

from twin.readers.grids.model import Grid
from twin.readers.grids.opendss.engine import Engine
from twin.readers.grids.opendss.outline import check_voltage_bases, outline
from twin.readers.grids.opendss.script import read_script
from twin.readers.grids.opendss.shapes import own_shapes
from twin.readers.grids.plain import plain_net
from twin.readers.grids.tables import as_input_error
from twin.readers.grids.validation import listed, warn


def read_feeder(path: Path) -> Grid:
    """The feeder whose master file is `path`, with a warning for what it holds to no effect."""
    origin = str(path)
    script = read_script(path)
    for remark in script.remarks[:10]:
        warn(*remark.split(": ", 1))
    engine = script.compiled()
    with as_input_error(origin, "OpenDSS cannot work with this circuit"):
        net = plain_net(outline(engine, script.coordinates, origin), origin)
        shapes, followers = own_shapes(engine, net)
        warn(origin, *_unused(engine, net))
        check_voltage_bases(engine, origin)
    return Grid(net, followers=followers, shapes=shapes, opendss_script=script.text)


def _unused(engine: Engine, net: pandapowerNet) -> Iterator[str]:
    names = [name.lower() for name in engine.circuit.AllElementNames]

    def of(*kinds: str) -> list[str]:
        return [name for name in names if name.partition(".")[0] in kinds]

    if stores := of("storage"):
        yield (
            f"{listed(stores)} keeps its saved power in every step, and never runs empty or full. "
            "To have it dispatched, disable it and add an `ess` device at its bus."
        )
    if protection := of("relay", "recloser", "fuse"):
        yield f"{listed(protection)} never trips in a run. To open a line, add an `open` event."
    if curves := of("invcontrol", "expcontrol"):
        yield (
            f"{listed(curves)} acts in the plant, but no optimiser's model has it. To let schemes "
            "allow for it, make its PV a `pv` device with `volt_var` or `volt_watt`."
        )
    if sources := [name for name in of("vsource") if engine.value(name, "daily")]:
        yield f"{listed(sources)} keeps its saved voltage. Its shape is not played."
