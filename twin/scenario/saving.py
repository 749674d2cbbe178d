"""Networks and forecasts as JSON-safe values, less the grids and arrays that go beside them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from twin.model.forecast import Array, ErrorModel, Forecast
from twin.model.grid import Follower, Network

_ERROR: TypeAdapter[ErrorModel | None] = TypeAdapter(ErrorModel | None)


def network_keys(network: Network) -> dict[str, Any]:
    """All of a network but its grid, as JSON-safe values."""
    # A key at its default is left out, so that a run keeps its fingerprint when a key is added.
    values = [
        (field, getattr(network, field.name)) for field in fields(network) if field.name != "net"
    ]
    keys = {field.name: value for field, value in values if value != field.default}
    return keys | {"followers": [vars(f) | {"index": f.index.tolist()} for f in network.followers]}


def network_from(keys: Mapping[str, Any], net: Any) -> Network:
    """The network that `network_keys` described, on the grid `net`."""
    followers = (f | {"index": np.array(f["index"], np.int64)} for f in keys["followers"])
    return Network(net, **{**keys, "followers": tuple(Follower(**f) for f in followers)})


def forecast_keys(forecast: Forecast) -> dict[str, Any]:
    """All of a forecast but its arrays, as JSON-safe values."""
    keys = {
        "kind": forecast.kind,
        "error": _ERROR.dump_python(forecast.error, mode="json"),
        "persistence": forecast.persistence,
        "exact_intraday": bool(forecast.exact_intraday),
    }
    return keys | ({"published": forecast.published} if forecast.published else {})


def forecast_from(keys: Mapping[str, Any], day_ahead: Array, past_errors: Array | None) -> Forecast:
    """The forecast that `forecast_keys` described, with its arrays."""
    return Forecast(
        day_ahead,
        past_errors=np.empty((0, 0)) if past_errors is None else past_errors,
        **{**keys, "error": _ERROR.validate_python(keys["error"])},
    )
