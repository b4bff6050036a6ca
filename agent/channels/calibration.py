"""Steps that turn a raw value into engineering units. A channel applies its steps in order.

Each step is its own settings. `apply` may raise ArithmeticError or ValueError for a raw value
that makes no sense, such as zero ohms.
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

from drivers.settings import Positive, SettingError

CORRECTIONS = ("temperature", "barometer")  # the keys of a step that name another channel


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


class SheetGauge(NamedTuple):
    """A vibrating-wire piezometer or crackmeter, with the constants of its maker's sheet.

    With R in digits (Hz² / 1000), the result is G(R − R₀) or AR² + BR + C, plus K(T − T₀), less
    the barometer's change. A crackmeter's K may vary with the reading, as (MR + B)G.
    """

    gauge_factor: float | None = None
    a: float | None = None
    b: float | None = None
    c: float | None = None  # by default, what gives 0 at the zero reading
    reading: Literal["hz", "digits"] = "hz"
    zero_digits: Positive | None = None
    zero_hz: Positive | None = None
    temperature: str | None = None
    zero_temperature: float | None = None
    thermal_factor: float | None = None
    thermal_m: float | None = None
    thermal_b: float | None = None
    barometer: str | None = None
    zero_barometer: float | None = None
    barometer_scale: Positive | None = None

    def check(self) -> None:
        given = {key for key, value in self._asdict().items() if value is not None}
        for one, other in _TOGETHER:
            if (one in given) != (other in given):
                raise SettingError(f"{one} and {other} go together; give both")
        for key, needed in _NEEDS:
            if key in given and needed not in given:
                raise SettingError(f"needs {needed} too", key)
        if not given & {"gauge_factor", "a"}:
            raise SettingError("give gauge_factor, or the polynomial's a and b")
        if len(given & {"zero_digits", "zero_hz"}) not in ((0, 1) if "c" in given else (1,)):
            raise SettingError("give the zero reading, as one of zero_digits and zero_hz")
        if "temperature" in given and len(given & {"thermal_factor", "thermal_m"}) != 1:
            raise SettingError("give either thermal_factor, or thermal_m and thermal_b")

    def apply(self, value: float, channels: Mapping[str, float]) -> float:
        if value <= 0:
            raise ValueError("the wire did not ring")
        digits = value**2 / 1000 if self.reading == "hz" else value
        zero = self.zero_digits or (self.zero_hz or 0.0) ** 2 / 1000
        factor = self.gauge_factor or 0.0
        if self.a is None or self.b is None:
            result = factor * (digits - zero)
        else:
            c = -(self.a * zero + self.b) * zero if self.c is None else self.c
            result = (self.a * digits + self.b) * digits + c
        if self.temperature is not None and self.zero_temperature is not None:
            thermal = self.thermal_factor or 0.0
            if self.thermal_m is not None and self.thermal_b is not None:
                thermal = (self.thermal_m * digits + self.thermal_b) * factor
            result += thermal * (channels[self.temperature] - self.zero_temperature)
        if self.barometer is not None and self.zero_barometer is not None:
            result -= (channels[self.barometer] - self.zero_barometer) * (self.barometer_scale or 1)
        return result


_TOGETHER = (
    ("a", "b"),
    ("temperature", "zero_temperature"),
    ("thermal_m", "thermal_b"),
    ("barometer", "zero_barometer"),
)
_NEEDS = (
    ("c", "a"),
    ("thermal_factor", "temperature"),
    ("thermal_m", "temperature"),
    ("thermal_m", "gauge_factor"),
    ("barometer_scale", "barometer"),
)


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
    SheetGauge: "SheetGauge",
    Stress: "Stress",
}
STEPS: dict[str, type[Step]] = {
    "linear": Linear,
    "polynomial": Polynomial,
    "thermistor": Thermistor,
    "vibrating_wire": VibratingWire,
    "piezometer": SheetGauge,
    "crackmeter": SheetGauge,
    "stress": Stress,
}
