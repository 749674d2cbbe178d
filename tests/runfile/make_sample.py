"""Write format-1.h5, which every later version must still open and resume.

Run it only while the format is 1: python tests/runfile/make_sample.py
"""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

from twin import Controller, Decision
from twin.running import simulate
from twin.scenario import load_scenario


class StoppedAtNoon(Controller):
    """Stands in for `none`, so that the file can be finished with no plugin."""

    def decide(self, observation):
        if observation.step == 12:
            raise KeyboardInterrupt
        return Decision({})


def main():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, vn_kv=10.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 1.0, 0.5, 0.0, max_i_ka=0.3)
    pp.create_load(net, 1, p_mw=1.0)
    table = pd.DataFrame({"hour": np.arange(24), "price": 50.0})
    keys = {
        "time": {"start": "2024-01-08", "step_minutes": 60},
        "series": {"price": {"file": table, "column": "price"}},
        "networks": {"A": {"grid": net, "price": "price"}},
        "devices": {"ESS": {"type": "ess", "bus": "A:1", "capacity_mwh": 1, "rated_mw": 0.2}},
    }
    path = Path(__file__).with_name("format-1.h5")
    with suppress(KeyboardInterrupt):
        simulate(load_scenario(keys, scheme="none"), StoppedAtNoon, path, force=True)


if __name__ == "__main__":
    main()
