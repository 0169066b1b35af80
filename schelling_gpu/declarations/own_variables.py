"""The variables that only some steered replicas have: what an update records, keeps and sets, and what goes on with it.

A replica holds them as a dict of arrays of floats. A key is a kind and a name, like record.rent. A result file has a
dataset of that name for each, and lists the keys in its attribute LISTED.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

Own = dict[str, np.ndarray]
LISTED = "own_variables"
HISTORY = "history:"  # stands before a key, for its values at all records or snapshots
CELLS, GROUPS, ANY_SHAPE = "cells", "groups", "any shape"


@dataclass(frozen=True)
class OwnKind:
    description: str  # the dataset's long name
    time: str = ""  # the dimension along which it is kept. Without one, only its last value is.
    shape: str = ""  # without one, it is one number
    moves_with_agent: bool = False
    is_stored: bool = True  # in a result file, and not only in a checkpoint


RECORD, PER_AGENT, PER_HOME, SETTING, START = "record", "per_agent", "per_home", "setting", "start"
KINDS = {
    RECORD: OwnKind("recorded by the update", "step", ANY_SHAPE),
    PER_AGENT: OwnKind("kept for each agent", "snapshot_step", CELLS, moves_with_agent=True),
    PER_HOME: OwnKind("kept for each home", "snapshot_step", CELLS),
    SETTING: OwnKind("the value that the update has set, or -1 for a map", "snapshot_step"),
    START: OwnKind("what a newcomer gets"),
    "moved": OwnKind("the resident's home when the last update ended", shape=CELLS, moves_with_agent=True),
    "growth": OwnKind("a group's target less its head count", shape=GROUPS),
    "origin": OwnKind("the resident's home at step 0", shape=CELLS, moves_with_agent=True, is_stored=False),
    "note": OwnKind("what a live model must remember", is_stored=False),
}
THRESHOLDS = f"{PER_AGENT}.agent_thresholds"
LAST_HOME = "moved.last_home"
FIRST_HOME = "origin.first_home"
FIRST_COLOR = "first_color"  # in the Dataset of a tracked live model, which has no snapshot of step 0
REMAINDERS = "growth.growth_remainder"
SET, START_OF = "set_", "start_of_"  # begin the names of a setting and of a start
IS_A_MAP = -1.0  # a setting's value


@lru_cache(maxsize=1024)
def kind_of(key: str) -> OwnKind:
    return KINDS[key.partition(".")[0]]


def name_of(key: str) -> str:
    return key.partition(".")[2]


def start_key(key: str) -> str:
    return f"{START}.{START_OF}{name_of(key)}"


def setting_key(option: str) -> str:
    return f"{SETTING}.{SET}{option}"


def map_key(option: str) -> str:
    return f"{PER_HOME}.{SET}{option}_map"


def own_dimensions(name: str, count: int) -> list[str]:
    """Return those of an array of a user's, whose axes have no names."""
    return [f"{name}_dim_{axis}" for axis in range(count)]


def listed_keys(attributes: Mapping[Any, Any], *kinds: str) -> list[str]:
    """Return those that a file or a Dataset lists, of these kinds or else of all."""
    keys = json.loads(attributes.get(LISTED, "[]"))
    return [key for key in keys if not kinds or key.partition(".")[0] in kinds]
