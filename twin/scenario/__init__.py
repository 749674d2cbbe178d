"""The scenario file: its keys, its checks, and what it resolves to."""

from twin.scenario.document import ScenarioSource
from twin.scenario.loading import load_scenario, scenario_from_parts
from twin.scenario.resolved import Scenario, Series

__all__ = [
    "Scenario",
    "ScenarioSource",
    "Series",
    "load_scenario",
    "scenario_from_parts",
]
