"""A small feeder with one of each thing that OpenDSS feeders have, and OpenDSS as the judge."""

import numpy as np
import pytest

FEEDER = """
New Circuit.small basekv=12.47 pu=1.0 bus1=source MVAsc3=200 MVAsc1=180
New Linecode.pole nphases=3 units=km rmatrix=(0.29|0.1 0.29|0.1 0.1 0.29)
~ xmatrix=(0.65|0.31 0.66|0.26 0.24 0.67) cmatrix=(9|-3 9|-2 -1 8) normamps=230
New Line.head bus1=source bus2=a linecode=pole length=3 units=km
New Transformer.reg1 phases=1 buses=(a.1 r.1) kvs=(7.2 7.2) kvas=(2000 2000) xhl=0.1 %loadloss=0.01
New Transformer.reg2 like=reg1 buses=(a.2 r.2)
New Transformer.reg3 like=reg1 buses=(a.3 r.3)
New RegControl.reg1 transformer=reg1 winding=2 vreg=122 band=2 ptratio=60
New RegControl.reg2 like=reg1 transformer=reg2
New RegControl.reg3 like=reg1 transformer=reg3
New Line.rb bus1=r bus2=b linecode=pole length=3 units=km
New Line.bc bus1=b bus2=c linecode=pole length=2 units=km
New Line.lateral phases=1 bus1=b.2 bus2=d.2 r1=0.8 x1=0.8 r0=0.8 x0=0.8 length=1 units=km
New Line.ae bus1=a bus2=e linecode=pole length=2 units=km
New Line.tie bus1=c bus2=e linecode=pole length=0.5 units=km
Open Line.tie 2
New Load.b bus1=b.1 phases=1 kv=7.2 kw=700 kvar=300
New Load.c bus1=c conn=delta kv=12.47 kw=900 kvar=400 model=5
New Load.d bus1=d.2 phases=1 kv=7.2 kw=300 kvar=100 model=2
New Load.e bus1=e.2.3 phases=1 conn=delta kv=12.47 kw=400 kvar=150 model=4
New Capacitor.bank bus1=c kv=12.47 kvar=300
New CapControl.bank capacitor=bank element=line.bc type=kvar onsetting=280 offsetting=-150
{more}
Set VoltageBases=(12.47)
CalcVoltageBases
"""


@pytest.fixture
def feeder(tmp_path):
    """Writes that feeder, with some more lines."""

    def write(more=""):
        path = tmp_path / "small.dss"
        path.write_text(FEEDER.format(more=more))
        return path

    return write


@pytest.fixture
def on_feeder(feeder, tiny_scenario):
    """Makes a scenario with that feeder as the network F."""

    def make(devices, more="", **changes):
        network = {"grid": str(feeder(more)), "load": "load", "price": "price"}
        return tiny_scenario(networks={"F": network}, devices=devices, **changes)

    return make


@pytest.fixture(scope="session")
def opendss():
    """OpenDSS alone on a file and some commands: pu by "bus.phase", and the losses in MW."""
    from dss import DSS

    DSS.AllowChangeDir = False
    engine = DSS.NewContext()

    def solve(path, *commands):
        settings = "set tolerance=1e-10 maxiterations=100 maxcontroliter=100"
        for command in ("clear", f'redirect "{path}"', settings, *commands, "solve"):
            engine.Text.Command = command
        circuit = engine.ActiveCircuit
        assert circuit.Solution.Converged
        vm_pu = dict(zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True))
        return vm_pu, circuit.Losses[0] / 1e6

    return solve


@pytest.fixture(scope="session")
def nodes():
    """One step of a run's network, as pu by "bus.phase"."""

    def read(data, step, network="F"):
        names = [name.decode() for name in data[f"networks/{network}/bus_name"]]
        vm_pu = data[f"networks/{network}/vm_pu"][step]
        return {f"{names[k]}.{p + 1}": vm_pu[k, p] for k, p in np.argwhere(np.isfinite(vm_pu))}

    return read
