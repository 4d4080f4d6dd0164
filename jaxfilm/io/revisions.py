"""Resuming work that was started from a bundled example as an earlier release defined it."""

import functools
from collections.abc import Collection, Mapping
from typing import Any

from jaxfilm.io.scenarios import example_text, load, parse_toml
from jaxfilm.model.scenario import Scenario

_STORAGE_AGAINST_SLIME = {
    "boundary_layer.shape": "flat",
    "boundary_layer.reach": None,
    "agents.erosion_area": None,
    "agents.contact": None,
}
# What checkpoints may hold in place of an example's entries. None stands for no entry.
_EARLIER: dict[str, Mapping[str, str | None]] = {
    "xavier2004": {"boundary_layer.reach": None},
    "phb-eps-feast-famine": _STORAGE_AGAINST_SLIME,
    "phb-eps-constant": {
        **_STORAGE_AGAINST_SLIME,
        "description": "Xavier, Picioreanu and van Loosdrecht 2005: "
        "in 2D, the EPS producer rises to the oxygen and wins.",
    },
}


def as_started(scenario: Scenario, stored: Mapping[str, Any], keep: Collection[str] = ()) -> Scenario:
    """`scenario` with the entries that its example had when it was `stored`, except for the keys to `keep`.

    An entry that the user has overridden stays, so that it is refused like any other change.
    """
    if scenario.name not in _EARLIER:
        return scenario
    earlier = {
        key: value
        for key, value in _EARLIER[scenario.name].items()
        if key not in keep
        and _entry(stored, key) == value
        and _entry(scenario.document, key) == _entry(_example(scenario.name), key)
    }
    return load(scenario, earlier) if earlier else scenario


@functools.cache  # a sweep asks once for each case
def _example(name: str) -> dict[str, Any]:
    return parse_toml(example_text(name), name)


def _entry(document: Any, key: str) -> Any:
    return functools.reduce(lambda table, part: (table or {}).get(part), key.split("."), document)
