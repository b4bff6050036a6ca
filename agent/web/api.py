"""The routes for programs: JSON, health and metrics."""

import json
import math
from typing import Any

from flask import Blueprint, Response, request
from werkzeug.exceptions import NotFound

from agent.base.errors import Failure, UserError, nearest
from agent.base.output import finite
from agent.base.times import format_time
from agent.base.words import read_moment
from agent.operations.alarms import history
from agent.operations.changes import KEYS, read_change
from agent.operations.sources import Source, Unknown
from agent.web import metrics
from agent.web.access import Access
from agent.web.series import STEPS
from agent.web.station import StationView
from agent.web.window import read_range

ROOT = "/api/v1/stations"
PREFIXES = ("/api/", "/health", "/metrics")


def answer(data: Any, status: int = 200) -> Response:
    return Response(json.dumps(finite(data)) + "\n", status, content_type="application/json")


def routes(source: Source, access: Access) -> Blueprint:
    api = Blueprint("api", __name__)

    @api.get(ROOT)
    def stations() -> Response:
        return answer(source.statuses())

    @api.get(f"{ROOT}/<name>")
    def station(name: str) -> Response:
        with source.open(name) as found:
            return answer(found.status)

    @api.get(f"{ROOT}/<name>/events")
    def events(name: str) -> Response:
        try:
            from_s = (
                read_moment(request.args["from"][:100]) if "from" in request.args else -math.inf
            )
        except ValueError as error:
            raise UserError(f"from: {error}") from None
        with source.open(name) as found:
            entries = [entry for store in found.stores for entry in history(store, from_s)]
        return answer(sorted(entries, key=lambda entry: entry["time"]))

    @api.get(f"{ROOT}/<name>/series/<column>")
    def series(name: str, column: str) -> Response:
        with source.open(name) as found:
            view = StationView(found, read_range(request.args))
            if column not in (units := view.latest.units):
                raise Unknown(f"there is no series {column!r:.80}; {nearest(column[:80], units)}")
            (from_s, until_s), (times, low, high) = view.window.span, view.series[column]
        span = {"from": format_time(from_s), "until": format_time(until_s)}
        points = {"time_s": times.round(3).tolist(), "low": low.tolist(), "high": high.tolist()}
        unit = {"unit": units[column]} if column in view.setup["channels"] else {}
        return answer({**unit, **span, "step_s": (until_s - from_s) / STEPS, **points})

    @api.post(f"{ROOT}/<name>/<action>")
    def change(name: str, action: str) -> Response:
        access.check_bearer()
        if action not in KEYS:
            raise NotFound
        try:
            given = json.loads(request.get_data())
        except (ValueError, RecursionError):
            given = None
        if not isinstance(given, dict):
            raise UserError("the body must be a JSON object")
        return answer({"done": source.change(name, read_change(action, given))})

    @api.get("/health")
    def health() -> Response:
        problems = _problems(source)
        return answer({"healthy": not problems, "problems": problems}, 503 if problems else 200)

    @api.get("/metrics")
    def prometheus() -> Response:
        return Response(metrics.exposition(source.statuses()), content_type=metrics.CONTENT_TYPE)

    return api


def _problems(source: Source) -> list[str]:
    """Of the logger or the collector. What they find in a structure is no fault of theirs."""
    try:
        statuses = source.statuses() if not source.is_fleet else []
        source.names()
    except Failure as error:
        return [str(error)]
    problems = []
    for status in statuses:
        if status["process"] not in ("running", "recorded"):
            problems.append(f"{status['station']} is {status['process']}")
        for alarm in status["alarms"]:
            if alarm["active"] and (alarm["condition"], alarm["severity"]) == (
                "storage",
                "critical",
            ):
                problems.append(f"{status['station']}: {alarm['text']}")
    return problems
