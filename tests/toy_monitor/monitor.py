"""The smallest model that does something: it expects the mean so far, and latches an outlier."""

from typing import NamedTuple

from agent.alarms.conditions import Condition
from agent.base.records import Estimate
from agent.monitors import contract
from agent.monitors.panel import TimeChart


class Settings(NamedTuple):
    value: str
    within: float = 10.0

    def channels(self):
        return [("value", self.value)]

    def stored(self):
        return ("mean",)


class Monitor(contract.Monitor):
    Settings = Settings
    latching = {"outlier": "warning"}  # noqa: RUF012
    columns = ("mean",)
    count, mean, outlier = 0, 0.0, ""

    def step(self, time_s, y, time_known):
        forecast = self.mean
        if y == y:
            if self.count and abs(y - forecast) > self.settings.within:
                self.outlier = f"{self.settings.value} read {y:.0f}"
            self.count += 1
            self.mean += (y - self.mean) / self.count
        return Estimate(forecast, self.settings.within, more={"mean": self.mean})

    def conditions(self):
        return [Condition(self.name, "outlier", "warning", self.outlier)] if self.outlier else []

    def rebaseline(self):
        self.outlier = ""

    def describe(self):
        return {"readings": self.count, "mean": self.mean}

    def save(self):
        return {"count": self.count, "mean": self.mean, "outlier": self.outlier}

    def restore(self, saved):
        self.count, self.mean, self.outlier = saved["count"], saved["mean"], saved["outlier"]

    @staticmethod
    def panel(subject):
        mean = TimeChart("Mean so far", "", subject.estimate("mean", "mean"))
        return subject.plain_panel()._replace(charts=[subject.readings(), mean])
