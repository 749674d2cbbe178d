"""The settings that a controller is given."""

import json
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic_core import to_jsonable_python


def _as_a_run_file_keeps_them(keys: dict[str, Any]) -> dict[str, Any]:
    """So that a controller sees the same values before and after a resume."""
    try:
        return json.loads(json.dumps(to_jsonable_python(keys), allow_nan=False))
    except ValueError:
        raise ValueError("use only text, finite numbers, true, false, lists and tables") from None


FreeKeys = Annotated[dict[str, Any], AfterValidator(_as_a_run_file_keeps_them)]


class Table(BaseModel):
    """A table of a scenario file: it cannot change, and an unknown key is a mistake."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ControlSettings(Table):
    """The keys of [control]."""

    scheme: Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v)] = Field(
        "mpc", description="The controller, by its name in `twin list`."
    )
    cost_weight: float = Field(
        0.875, ge=0, le=1, description="The weight of cost; voltage deviation gets the rest."
    )
    normalise: Literal["system", "network"] = Field(
        "system", description="Whether cost and deviation are scaled together or by network."
    )
    scenarios: int = Field(300, ge=1, description="Monte Carlo days drawn for each plan.")
    typical_days: int = Field(5, ge=1, le=50, description="How many K-means keeps of them.")
    bins: int = Field(15, ge=1, description="Error bins of an operating range.")
    voltage_margin_pu: float | None = Field(
        None, ge=0, description="Kept clear of both limits. By default sized from the error models."
    )
    carbon_price: float = Field(0.0, ge=0, description="Paid for each tonne emitted.")
    horizon_hours: float | None = Field(
        None,
        ge=1,
        le=744,
        description="How far `mpc` and `oracle` look, past midnight. By default to midnight.",
    )
    local_response: bool | None = Field(
        None,
        description="Whether a local law is sent with each set-point. By default true for `mpc` "
        "and `oracle`, and false for Schemes 1 to 4.",
    )
    feedback: bool | None = Field(
        None,
        description="Whether the model is corrected from the meters. The same defaults.",
    )
    model: Literal["sensitivity", "distflow"] = Field(
        "sensitivity", description="The network model under every problem."
    )
    intraday: Literal["admm", "central"] = Field(
        "admm", description="How Schemes 1 to 4 solve each step."
    )
    admm_rounds: int = Field(200, ge=1, description="After this many, a step is solved centrally.")
    solver: Literal["clarabel", "scs"] = Field("clarabel", description="The cone solver.")
    time_limit_s: float = Field(120.0, gt=0, description="The longest that one solve may take.")
    threads: int | None = Field(
        None, ge=1, description="For the day-ahead stage. By default one for each core."
    )
    options: FreeKeys = Field(
        default_factory=dict, description="Free keys for a controller of your own."
    )
