"""`twin calibrate`."""

from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from twin.analysis.remarks import counted, listed
from twin.errors import InputError
from twin.model.view import View
from twin.network import verify
from twin.planning.calibration import calibrate_networks
from twin.planning.measurements import read_measurements
from twin.plugins import Plugins, PluginSource
from twin.reporting.answer_figures import bus_map
from twin.reporting.answers import write_page, write_text
from twin.runfile.outputs import check_free
from twin.scenario import Scenario, ScenarioSource, load_scenario
from twin.scenario.writing import check_apart, scenario_files


def calibrate(
    scenario: ScenarioSource,
    *,
    measurements: Any,
    out: str | PathLike[str],
    map: Mapping[str, str] | None = None,
    set: Mapping[str, Any] | None = None,
    plugin: PluginSource | Iterable[PluginSource] = (),
    force: bool = False,
) -> dict[str, Any]:
    """Fit a scenario's grids to a file or DataFrame of measurements, and write them to `out`.

    `map` renames headers of the measurements. The scenario's own files are never changed.
    """
    folder = Path(out).expanduser()
    report = folder / "report.html"
    check_free([folder / "scenario.toml", report], force)
    loaded = load_scenario(scenario, set=set, plugins=Plugins(plugin))
    if unbalanced := [name for name, network in loaded.networks.items() if network.phases == 3]:
        raise InputError(
            f"networks.{unbalanced[0]}: is three-phase, and only balanced grids can be calibrated."
        )
    verify(View.of(loaded))
    fits = calibrate_networks(loaded, read_measurements(loaded, measurements, map or {}))
    files = scenario_files(scenario, set, {name: fit.net for name, fit in fits.items()}, folder)
    check_apart(scenario, files, [measurements])
    check_free(files, force)
    meters = pd.concat([fit.meters for fit in fits.values()], ignore_index=True)
    factors = pd.concat([fit.factors for fit in fits.values()], ignore_index=True)
    believed = meters[~meters["suspect"] & (meters["steps"] > 0)]
    found: dict[str, Any] = {
        key: float(np.sqrt((believed[key] ** 2 @ believed["steps"]) / believed["steps"].sum()))
        for key in ("rms_before_pu", "rms_after_pu")
    }
    found["suspect"] = meters["column"][meters["suspect"]].tolist()
    left = factors[~factors["determined"]]
    found["undetermined"] = (
        (left["network"] + ": " + left["kind"] + " " + left["element"]).str.strip().tolist()
    )
    found["answer"] = list(_answer(loaded, found, meters, factors))
    for path, text in files.items():
        write_text(path, text)
    tables = {
        "Meters, on the steps held out of the fit": meters,
        "What the file's values are multiplied by": factors,
    }
    write_page(
        report,
        loaded.name,
        "a calibration",
        found["answer"],
        tables,
        {"lines": _figure(loaded, factors)},
    )
    return found | {
        "meters": meters.to_dict("records"),
        "factors": factors.to_dict("records"),
        "scenario": str(folder / "scenario.toml"),
        "report": str(report),
    }


def _answer(
    scenario: Scenario, found: Mapping[str, Any], meters: pd.DataFrame, factors: pd.DataFrame
) -> Iterator[str]:
    yield (
        f"On steps held out of the fit, the meters differ from the model by "
        f"{found['rms_after_pu']:.5f} pu RMS, against {found['rms_before_pu']:.5f} before."
    )
    if found["rms_after_pu"] > 0.9 * found["rms_before_pu"]:
        yield "That is no real gain: the file was as good as these meters can tell."
    for meter in meters[meters["suspect"]].to_dict("records"):
        yield (
            f"The meter {meter['column']} disagrees with the rest, by {meter['offset_pu']:+.4f} "
            "pu on average, and is left out of the fit and of these figures."
        )
    left = factors["kind"][~factors["determined"]].value_counts()
    if len(left):
        kinds = [counted(count, str(kind)) for kind, count in left.items()]
        yield f"The data cannot determine {listed(kinds)}, which keep the file's values."
    yield (
        "Lines and loads between the same two meters are known only together, so trust the "
        "voltages and not each factor."
    )
    if unmetered := [name for name in scenario.networks if name not in {*meters["network"]}]:
        yield f"There is no voltage meter in {listed(unmetered)}, so nothing is changed there."


def _figure(scenario: Scenario, factors: pd.DataFrame) -> Any:
    values = {}
    for row in factors.query("kind == 'line impedance' and determined").to_dict("records"):
        line = scenario.networks[row["network"]].net.line.loc[int(row["element"].partition(":")[2])]
        values[row["network"], int(line.to_bus)] = row["factor"]
    caption = "Each line's factor is drawn at the bus where it ends. Grey ones are not determined."
    return bus_map(
        scenario.networks,
        values,
        [],
        ("The lines' impedances", caption, "Fitted impedance over the file's"),
    )
