"""Steps that turn a raw value into engineering units. A channel applies its steps in order.

Each step is its own settings. `apply` may raise ArithmeticError or ValueError for a raw value
that makes no sense, such as zero ohms.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from drivers.settings import Positive, SettingError


class Step(Protocol):
    def apply(self, value: float, channels: Mapping[str, float]) -> float:
        """`channels` holds the present values of the other channels."""


class Linear(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0

    def apply(self, value: float, channels: Mapping[str, float]) -> float:
        return self.scale * value + self.offset


class Polynomial(NamedTuple):
    coefficients: tuple[float, ...]  # the constant first

    def check(self) -> None:
        if not self.coefficients:
            raise SettingError("give at least one coefficient", "coefficients")

    def apply(self, value: float, channels: Mapping[str, float]) -> float:
        total = 0.0
        for coefficient in reversed(self.coefficients):
            total = total * value + coefficient
        return total


class Thermistor(NamedTuple):
    """Ohms to °C by Steinhart and Hart. The defaults are for the 3 kΩ YSI 44005."""

    a: float = 1.4051e-3
    b: float = 2.369e-4
    c: float = 1.019e-7
    d: float = 0.0

    def apply(self, value: float, channels: Mapping[str, float]) -> float:
        ln = math.log(value)
        # Gauge manuals fit their constants with 273.2, not 273.15.
        celsius = 1 / (self.a + self.b * ln + self.c * ln**3 + self.d * ln**5) - 273.2
        if not -80 <= celsius <= 200:
            raise ValueError("the thermistor is open or shorted")
        return celsius


class VibratingWire(NamedTuple):
    """Hertz to microstrain, tension positive."""

    gauge_factor: float  # microstrain per digit, batch factor included
    zero_hz: Positive
    temperature: str | None = None  # a channel in °C
    zero_temperature: float | None = None
    wire_expansion: float = 12.2  # microstrain per °C
    host_expansion: float = 0.0  # 0 gives total strain; the host's own gives load-related strain

    def check(self) -> None:
        if (self.temperature is None) != (self.zero_temperature is None):
            raise SettingError("temperature and zero_temperature go together; give both")

    def apply(self, value: float, channels: Mapping[str, float]) -> float:
        if value <= 0:
            raise ValueError("the wire did not ring")
        strain = self.gauge_factor * (value**2 - self.zero_hz**2) / 1000
        if self.temperature is None or self.zero_temperature is None:
            return strain
        warming = channels[self.temperature] - self.zero_temperature
        return strain + warming * (self.wire_expansion - self.host_expansion)


class Stress(NamedTuple):
    """Microstrain to MPa."""

    modulus_gpa: Positive

    def apply(self, value: float, channels: Mapping[str, float]) -> float:
        return value * self.modulus_gpa / 1000


# As saved state knows them. A step whose name changed there would make its monitors start afresh.
STORED_NAMES = {
    Linear: "Linear",
    Polynomial: "Polynomial",
    Thermistor: "Thermistor",
    VibratingWire: "VibratingWire",
    Stress: "Stress",
}
STEPS: dict[str, type[Step]] = {
    "linear": Linear,
    "polynomial": Polynomial,
    "thermistor": Thermistor,
    "vibrating_wire": VibratingWire,
    "stress": Stress,
}
