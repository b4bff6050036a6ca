"""Runs a site's uplinks and notifiers beside the loop, each on a thread of its own."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from agent.base.records import Event
from agent.config.site import Site
from agent.station.recorder import Recorder
from agent.sync.worker import Worker

_STOP_TIMEOUT_S = 3.0  # how long a stop waits for alarms that are on their way out


@contextmanager
def delivering(site: Site, recorder: Recorder, wake: Callable[[], None]) -> Iterator[None]:
    place, deliveries = (site.station.name, site.station.data_dir), recorder.deliveries
    workers, schedules, notifiers = [], [], []
    for name, uplink in site.sync.items():
        if uplink.url:
            from agent.sync.schedule import Schedule
            from agent.sync.sender import Sender

            sender = Sender(*place, name, uplink, deliveries, recorder.now)
            schedules.append(Schedule(sender, recorder.clocks.mono_s))
            schedules[-1].alarm()  # one may have waited through the restart
            workers.append(Worker(name, schedules[-1].run_due, wake))
    for name, target in site.notify.items():
        from agent.notify.notifier import Notifier

        notifiers.append(Notifier(*place, name, target, deliveries, recorder.now))
        workers.append(Worker(name, notifiers[-1].run_due, wake))

    def on_event(event: Event) -> None:
        if event.kind == "alarm":
            for schedule in schedules:
                schedule.alarm()
            for notifier in notifiers:
                notifier.alarm(event)
            for worker in workers:
                worker.wake()

    recorder.listeners.append(on_event)
    try:
        yield
    finally:
        recorder.listeners.remove(on_event)
        for schedule in schedules:
            schedule.stop()
        for worker in workers:
            worker.stop()
        give_up_s = time.monotonic() + _STOP_TIMEOUT_S
        for worker in workers:
            worker.join(give_up_s - time.monotonic())
