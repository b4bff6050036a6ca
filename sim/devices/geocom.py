"""A robotic total station that speaks GeoCOM."""

import cmath
import math
from collections.abc import Callable
from itertools import count, cycle

from drivers.survey.geocom import Setup
from sim.devices.device import Reply
from sim.randomness import normal
from sim.valley import Ray, Valley

ATR_VIEW_RAD = 0.006  # from the line of sight
COMPENSATOR_RANGE_RAD = 0.0012
# The errors of the axes, which only the mean of two faces removes.
_COLLIMATION_RAD, _TRUNNION_RAD, _INDEX_RAD = 4e-5, 3e-5, -5e-5
_CONSTANTS = {
    0: "",
    108: "15",
    110: "1,50,0",
    5003: "100001",
    5004: '"Gaugehouse simulator"',
    5034: "1,0,0",
}
_BAD_ARGUMENT, _ALREADY_ON, _NO_SUCH_CALL, _UNREADABLE = 2, 5, 3081, 3080
_WEAK_SIGNAL, _ANGLES_ONLY, _OUT_OF_LEVEL = 772, 1285, 1290
_NO_TARGET, _SEVERAL_TARGETS, _POOR_VISIBILITY, _ATR_OFF = 8710, 8711, 8712, 8714


class Refusal(Exception):
    """A return code, and any values that go with it."""


class GeoComDevice:
    def __init__(self, setup: Setup, valley: Valley) -> None:
        self._valley = valley
        # An instrument's specification holds for the mean of two faces.
        self._angle_sd, self._distance_sd = (math.sqrt(2) * sd for sd in setup.precision)
        self._draws = count()
        self._heard = b""
        self._hz, self._v = 0.0, math.pi / 2
        self._locked: str | None = None
        self._distance_m: float | None = None
        self._driven = False  # whether the motors made the present aim
        self._next_by_hand = cycle(prism.name for prism in valley.prisms)
        # As somebody left the keypad: ATR off, and a prism constant and weather of their own.
        self._settings: dict[int, tuple[float, ...]] = {
            107: (15,),
            2006: (1,),
            2020: (2,),
            2024: (0.0344,),
            2028: (6.58e-7, 950.0, 25.0, 18.0),
            18005: (0,),
            18007: (0,),
        }
        self._calls: dict[int, Callable[..., tuple[float, ...] | None]] = {
            111: self._switch_on,
            2007: lambda: self._settings[2006],
            2008: self._measure,
            2021: lambda: self._settings[2020],
            2023: lambda: self._settings[2024],
            2026: lambda: (int(self._v > math.pi),),
            2029: lambda: self._settings[2028],
            2107: lambda mode: self._angles(),
            2108: self._result,
            9027: self._turn,
            9028: lambda *modes: self._turn(self._hz + math.pi, math.tau - self._v, *modes),
            9029: self._search,
            9037: self._fine_aim,
            18006: lambda: self._settings[18005],
        }

    def hear(self, data: bytes) -> list[Reply]:
        *lines, rest = (self._heard + data).split(b"\n")
        self._heard = rest[-256:]
        requests = (line[:-1].decode("latin-1") for line in lines if line[1:].endswith(b"\r"))
        return [Reply(f"{self._answer(text)}\r\n".encode()) for text in requests if text.strip()]

    def _answer(self, text: str) -> str:
        if text == "c":
            return "?"
        head, _, tail = text.partition(":")
        try:
            mark, *numbers = head.split(",")
            call, transaction = [*map(int, numbers), 0][:2]
            arguments = tuple(map(float, tail.split(","))) if tail else ()
            if mark != "%R1Q" or not all(abs(each) < 1e9 for each in arguments):
                raise ValueError(text)
        except ValueError:
            return f"%R1P,{_UNREADABLE},0:0"
        values: tuple[object, ...]
        if call in _CONSTANTS:
            values = (0, _CONSTANTS[call])
        elif call in self._settings:
            fits = len(arguments) == len(self._settings[call])
            if fits:
                self._settings[call] = tuple(int(a) if a % 1 == 0 else a for a in arguments)
            values = (0 if fits else _BAD_ARGUMENT,)
        elif call in self._calls:
            try:
                values = (0, *(self._calls[call](*arguments) or ()))
            except Refusal as refusal:
                values = refusal.args
            except TypeError:
                values = (_BAD_ARGUMENT,)
        else:
            return f"%R1P,{_NO_SUCH_CALL},{transaction}:0"
        return f"%R1P,0,{transaction}:{','.join(map(str, values)).rstrip(',')}"

    def _switch_on(self, mode: float) -> None:
        raise Refusal(_ALREADY_ON)

    def _turn(self, hz: float, v: float, precise: float, atr: float, _: float) -> None:
        self._hz, self._v = hz % math.tau, v % math.tau
        self._locked, self._driven = None, True
        if atr:
            self._find(ATR_VIEW_RAD, ATR_VIEW_RAD)

    def _search(self, hz_window: float, v_window: float, _: float) -> None:
        self._driven = True
        self._find(hz_window, v_window)

    def _fine_aim(self, hz_window: float, v_window: float, _: float) -> None:
        if not self._driven:
            # Only a hand can have aimed it. The simulated one goes to each prism in turn.
            ray = self._valley.view().rays.get(next(self._next_by_hand))
            self._hz, self._v = ray[:2] if ray else (0.0, 0.1)
        self._find(hz_window, v_window)

    def _find(self, hz_window: float, v_window: float) -> None:
        """Centres the prism that is nearest to the line of sight."""
        self._locked = None
        view = self._valley.view()
        if not self._settings[18005][0]:
            raise Refusal(_ATR_OFF)
        if view.foggy:
            raise Refusal(_POOR_VISIBILITY)
        found = []
        for name, ray in view.rays.items():
            hz, v = self._in_this_face(ray)
            across, up = abs(math.remainder(hz - self._hz, math.tau)), abs(v - self._v)
            if across <= max(hz_window, ATR_VIEW_RAD) and up <= max(v_window, ATR_VIEW_RAD):
                found.append((math.hypot(across, up), name, hz, v))
        found.sort()
        if not found:
            raise Refusal(_NO_TARGET)
        if found[1:] and math.dist(found[0][2:], found[1][2:]) < ATR_VIEW_RAD / 10:
            raise Refusal(_SEVERAL_TARGETS)
        _, self._locked, self._hz, self._v = found[0]

    def _in_this_face(self, ray: Ray) -> tuple[float, float]:
        if self._v > math.pi:
            return (ray.bearing_rad + math.pi) % math.tau, math.tau - ray.zenith_rad
        return ray.bearing_rad, ray.zenith_rad

    def _ray(self) -> Ray | None:
        """To the prism that was centred, unless it has since left the beam."""
        view = self._valley.view()
        ray = view.rays.get(self._locked or "")
        if ray is None or view.foggy:
            return None
        off_rad = math.remainder(self._in_this_face(ray)[0] - self._hz, math.tau)
        return ray if abs(off_rad) < ATR_VIEW_RAD / 10 else None

    def _measure(self, command: float, mode: float) -> None:
        self._distance_m = None
        if command == 1 and (ray := self._ray()):
            if self._valley.is_dirty(self._locked):
                raise Refusal(_WEAK_SIGNAL)
            _, hpa, celsius, _ = self._settings[2028]
            ppm = 286 * (1 - hpa / 1013.25 * 285.15 / max(273.15 + celsius, 1))
            self._distance_m = ray.length_m * (1 + ppm / 1e6) + self._settings[2024][0]
            self._distance_m += self._distance_sd * self._noise()

    def _result(self, wait_ms: float, mode: float) -> tuple[float, ...]:
        self._driven = False
        if self._distance_m is None:
            raise Refusal(_ANGLES_ONLY, *self._angles(), 0)
        return *self._angles(), self._distance_m

    def _angles(self) -> tuple[float, float]:
        tilt_rad = self._valley.view().tilt_rad
        if self._settings[2006][0]:
            if abs(tilt_rad) > COMPENSATOR_RANGE_RAD:
                raise Refusal(_OUT_OF_LEVEL)
            tilt_rad = 0j
        lean = tilt_rad / cmath.rect(1, self._hz)
        # In the second face the sine is negative, and so the errors change sides.
        sine = math.sin(self._v) or 1e-9
        sideways = _COLLIMATION_RAD + (_TRUNNION_RAD - lean.imag) * math.cos(self._v)
        hz = self._hz + (sideways + self._angle_sd * self._noise()) / sine
        return hz % math.tau, self._v + _INDEX_RAD - lean.real + self._angle_sd * self._noise()

    def _noise(self) -> float:
        return normal(self._valley.noise_key, next(self._draws))
