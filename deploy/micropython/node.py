"""The node's loop: measure, step the model, save now and then, and answer the bus meanwhile."""

import struct
import time

import machine
import rtu
import settings
from board import Bridge, Rs485, Thermometer
from checkpoint import Checkpoint
from watch import MODEL, NAN, Watch

_SAVE_EVERY_S = 3600
_WATCHDOG_AFTER_MS = 60_000  # it cannot be stopped again, so this is the time to install in
_LATE_MS = 500  # after this long the master may have moved on, and a reply could collide
_REBASELINE, _RELEARN = 1, 2
_NOT_SAVED, _MODEL_LOST = 1, 2


def problem(given: object) -> str:
    """What is wrong with the settings, if anything."""
    for name, kinds, low, high in (
        ("ADDRESS", (int,), 1, 247),
        ("BAUD", (int,), 1200, 115200),
        ("EVERY_S", (int,), 300, 3600),
        ("FALSE_ALARMS_PER_YEAR", (int, float), 0.001, 1000),
        ("MICROSTRAIN_PER_MV_V", (int, float), 1, 100000),
    ):
        value = getattr(given, name, "")
        if type(value) not in kinds or not low <= value <= high:  # type: ignore[operator]
            return f"{name} must be a {'' if float in kinds else 'whole '}number, {low} to {high}"
    return ""


class Node:
    SAVED = (("watch", "watch"), ("lost", "lost"))

    def __init__(self) -> None:
        s = settings
        self.bus = Rs485(s.UART, s.TX, s.RX, s.DRIVE, s.BAUD)
        self.bridge = Bridge(s.HX711_CLOCK, s.HX711_DATA)
        self.thermometer = Thermometer(s.THERMOMETER)
        self.watchdog: machine.WDT | None = None
        self.heard = b""
        self.started_ms = self.listened_ms = time.ticks_ms()
        self.reading = (NAN, NAN, NAN, NAN)  # strain, temperature, forecast, sd
        self.command = self.unsaved_s = 0
        self.save_failed = False
        self.checkpoint = Checkpoint(f"{MODEL} {round(s.MICROSTRAIN_PER_MV_V * 100)}")
        self.start_anew(lost=False)
        if not self.checkpoint.load(self):
            self.lost = True
        self.watch.resume()
        self.publish()

    def start_anew(self, lost: bool) -> None:
        self.watch = Watch(settings.FALSE_ALARMS_PER_YEAR)
        self.lost = lost

    def run(self) -> None:
        due_ms = time.ticks_ms()
        while True:
            self.measure()
            due_ms = time.ticks_add(due_ms, 1000 * settings.EVERY_S)
            self.wait(time.ticks_diff(due_ms, time.ticks_ms()))

    def measure(self) -> None:
        celsius = self.thermometer.read(self.wait)
        strain = self.bridge.read(self.wait) * settings.MICROSTRAIN_PER_MV_V
        before = self.status()
        try:
            forecast, sd = self.watch.step(settings.EVERY_S, strain, celsius)
        except (ArithmeticError, ValueError) as error:
            print("the model starts anew:", error)
            self.start_anew(lost=True)
            forecast = sd = NAN
        self.reading = (strain, celsius, forecast, sd)
        self.lost = self.lost and not self.watch.armed
        self.unsaved_s += settings.EVERY_S
        # An alarm is in flash before anyone is told.
        if self.status() != before or self.unsaved_s >= _SAVE_EVERY_S:
            self.save()
        self.publish()

    def status(self) -> tuple[bool, bool, bool, bool]:
        shift, drift = self.watch.alarms()
        return self.watch.armed, shift, drift, self.lost

    def save(self) -> None:
        self.unsaved_s, self.save_failed = 0, False
        try:
            self.checkpoint.save(self)
        except OSError as error:
            print("the state was not saved:", error)
            self.save_failed = True

    def publish(self) -> None:
        armed, shift, drift, lost = self.status()
        fault = _NOT_SAVED * self.save_failed + _MODEL_LOST * lost
        values = self.reading + (self.watch.tracker.departure()[0],)  # noqa: RUF005
        self.registers = struct.pack(">5f", *values) + struct.pack(
            ">4HI", armed, shift, drift, fault, self.watch.tracker.model.noise.count
        )

    def accept(self, command: int) -> bool:
        """It is carried out after the reply, which a slow flash must not hold up."""
        if command in (_REBASELINE, _RELEARN):
            self.command = command
        return self.command == command > 0

    def obey(self) -> None:
        if self.command == _RELEARN:
            self.start_anew(lost=False)
        else:
            self.watch.tracker.rebaseline()
        self.command = 0
        self.save()
        self.publish()

    def wait(self, span_ms: int) -> None:
        """Answers the bus for this long."""
        end_ms = time.ticks_add(time.ticks_ms(), span_ms)
        while time.ticks_diff(end_ms, now_ms := time.ticks_ms()) > 0:
            if self.watchdog:
                self.watchdog.feed()
            elif time.ticks_diff(now_ms, self.started_ms) > _WATCHDOG_AFTER_MS:
                self.watchdog = machine.WDT(timeout=8000)
            self.listen(late=time.ticks_diff(now_ms, self.listened_ms) > _LATE_MS)

    def listen(self, late: bool) -> None:
        data = self.bus.read()
        if late:
            self.heard = b""
            if data:
                return  # and stay late, until the backlog is gone
        self.listened_ms = time.ticks_ms()
        if data:
            self.heard = (self.heard + data)[-rtu.MAX_FRAME :]
        elif self.heard:
            reply = rtu.answer(self.heard, settings.ADDRESS, self.registers, self.accept)
            self.heard = b""
            if reply:
                self.bus.write(reply)
            if self.command:
                self.obey()
