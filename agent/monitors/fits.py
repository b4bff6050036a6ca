"""The file in which `fit` leaves a tuned, trained model for `run` to start from."""

import json
import os
import zlib
from typing import Any, NamedTuple, TypedDict

from agent.base.durable import write_whole
from agent.base.log import log
from agent.base.records import Section
from agent.monitors.contract import State

VERSION = 2  # in version 1, dlm and hst kept their departure among the filter's states


class ModelState(TypedDict):
    signature: Any  # the settings that it was learned under
    tuned: Section
    state: State | None  # None if the monitor failed to give it


class Fit(NamedTuple):
    id: str
    model: ModelState


def fit_path(data_dir: str, monitor: str) -> str:
    return os.path.join(data_dir, "fits", f"{monitor}.json")


def _identity(model: ModelState) -> str:
    """Tells one fit from another, and a whole file from a damaged one."""
    return f"{zlib.crc32(json.dumps(model, sort_keys=True).encode()):08x}"


def write_fit(path: str, model: ModelState) -> None:
    os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
    fit = {"version": VERSION, "id": _identity(model), "model": model}
    write_whole(path, [json.dumps(fit).encode()])


def read_fit(data_dir: str, monitor: str) -> Fit | None:
    """None if there is none that can be used. A bad one must not keep the station from starting."""
    path = fit_path(data_dir, monitor)
    try:
        with open(path) as file:
            fit = json.load(file)
        if fit["version"] > VERSION:
            raise ValueError("it was written by a newer gaugehouse")
        if fit["id"] != _identity(fit["model"]):
            raise ValueError("it is damaged")
        return Fit(fit["id"], fit["model"])
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        log(f"{path} is not used: {error}")
        return None
