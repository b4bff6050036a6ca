"""The running collector: its routes, the watch for silence, and the telling of alarms."""

import json
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from agent.base.errors import UserError
from agent.collector.database import Unavailable
from agent.collector.intake import Intake
from agent.collector.web import serving
from agent.notify.notifier import RETRY_S
from agent.notify.targets import tell
from agent.sync.credentials import LinkDown
from agent.sync.worker import Outcome, Worker

_LOOK_EVERY_S = 30.0  # for what other processes have written

log = logging.getLogger(__name__)


@contextmanager
def collecting(intake: Intake) -> Iterator[None]:
    office = intake.office
    with ExitStack() as stack:
        url = stack.enter_context(serving(intake))
        if office.collector.mqtt:
            from agent.collector.broker import subscribed

            stack.enter_context(subscribed(intake, office.collector.mqtt))
        notifiers = [Worker(name, partial(empty_outbox, intake, name)) for name in office.notify]

        def wake(_news: object) -> None:
            for notifier in notifiers:
                notifier.wake()

        intake.on_news = wake
        for worker in (*notifiers, Worker("silence", partial(_watch, intake, intake.now()))):
            stack.callback(worker.join, 3)
            stack.callback(worker.stop)
        log.info("collecting at %s into %s", url, intake.database.place)
        yield


def _watch(intake: Intake, since_s: float) -> Outcome:
    try:
        next_s = intake.review_silence(since_s) - intake.now()
    except Unavailable as error:
        return Outcome(_LOOK_EVERY_S, str(error))
    return Outcome(min(next_s, _LOOK_EVERY_S, intake.office.collector.silent_after or next_s))


def empty_outbox(intake: Intake, name: str) -> Outcome:
    """In order. A message is taken for a while, so that of several collectors only one tells it."""
    target, database = intake.office.notify[name], intake.database
    take = """UPDATE outbox SET taken_until_s = ? WHERE taken_until_s <= ?
        AND id = (SELECT min(id) FROM outbox WHERE target = ?) RETURNING id, body"""
    try:
        while True:
            now_s = intake.now()
            with database.transaction() as db:
                row = db.row(take, now_s + 3 * target.timeout, now_s, name)
            if row is None:
                return Outcome(_LOOK_EVERY_S)
            outcome = "UPDATE outbox SET taken_until_s = 0 WHERE id = ?"
            try:
                tell(name, target, json.loads(row[1]))
                outcome = "DELETE FROM outbox WHERE id = ?"
            finally:
                with database.transaction() as db:
                    db.run(outcome, row[0])
    except (LinkDown, UserError, Unavailable) as error:
        return Outcome(RETRY_S, str(error))
