"""The scenario file: its keys, its checks, and what it resolves to."""

from twin.scenario.document import ScenarioSource
from twin.scenario.loading import load_scenario, scenario_from_parts
from twin.scenario.resolved import Network, Scenario, Series, Terminal

__all__ = [
    "Network",
    "Scenario",
    "ScenarioSource",
    "Series",
    "Terminal",
    "load_scenario",
    "scenario_from_parts",
]
