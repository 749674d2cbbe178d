import copy

import pandapower as pp
import pandas as pd
import pytest

from twin import InputError
from twin.scenario import load_scenario


@pytest.fixture(scope="session")
def _feeder():
    """A transformer, then buses 1, 2 and 5 in a row. Bus 7 is cut off, and 8 is out of service."""
    net = pp.create_empty_network()
    pp.create_bus(net, 110, index=0)
    for index, name in [(1, "Station"), (2, "Mill"), (5, "End"), (7, "Island")]:
        pp.create_bus(net, 20, index=index, name=name)
    pp.create_bus(net, 20, index=8, in_service=False)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    for name, ends in {"First": (1, 2), "Second": (2, 5), "Spur": (5, 7)}.items():
        pp.create_line(net, *ends, 1, "NA2XS2Y 1x95 RM/25 12/20 kV", name=name)
    net.line.loc[2, "in_service"] = False
    pp.create_load(net, 2, 1.0, 0.3, name="Bakery")
    pp.create_load(net, 5, 0.5, 0.1, name="School")
    pp.create_sgen(net, 5, 0.4, name="Roof")
    pp.create_gen(net, 2, 0.2, name="Weir")
    return net


@pytest.fixture
def net(_feeder):
    return copy.deepcopy(_feeder)


@pytest.fixture
def frame():
    """Five days of hours, up to and including the day that the clocks go back in Berlin."""
    times = pd.date_range("2024-10-23", "2024-10-28", freq="h", tz="UTC")
    columns = {"price": 50.0, "load": 0.8, "ahead": 0.5, "near": 0.55, "real": 0.6}
    return pd.DataFrame(columns, index=times)


@pytest.fixture
def keys(net, frame):
    return {
        "time": {"start": "2024-10-26", "step_minutes": 60},
        "series": {
            "price": {"file": frame, "column": "price"},
            "load": {"file": frame, "column": "load"},
            "wind": {"file": frame, "day_ahead": "ahead", "actual": "real"},
        },
        "networks": {"N": {"grid": net, "price": "price", "load": "load"}},
        "devices": {
            "WT": {"type": "wind", "bus": "N:5", "rated_mw": 1, "series": "wind"},
            "SOP": {"type": "sop", "buses": ["N:Mill", "N:5"], "rated_mva": 1},
            "ESS": {"type": "ess", "bus": "N:2", "rated_mw": 1, "capacity_mwh": 2},
        },
    }


@pytest.fixture
def problems():
    def of(source, changes=None, **arguments):
        with pytest.raises(InputError) as caught:
            load_scenario(source, set=changes, **arguments)
        return caught.value.problems

    return of
