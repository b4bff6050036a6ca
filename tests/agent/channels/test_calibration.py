import math

import pytest

from agent.channels.calibration import Linear, Polynomial, Stress, Thermistor, VibratingWire
from agent.channels.calibrator import calibrate
from agent.channels.settings import ChannelSettings, bind_channels
from drivers.settings import SettingError


def test_the_gauge_manuals_worked_examples():
    from_digits = VibratingWire(0.343, math.sqrt(8000e3)).apply(math.sqrt(7700e3), {})
    assert from_digits == pytest.approx(-102.9)
    assert VibratingWire(3.304 * 0.975, 800).apply(810, {}) == pytest.approx(51.86, abs=0.005)
    assert Thermistor().apply(3000, {}) == pytest.approx(24.94, abs=0.005)
    ten_kohm = Thermistor(1.12766979e-3, 2.34444184e-4, 8.47692131e-8, 1.17512194e-11)
    assert ten_kohm.apply(10000, {}) == pytest.approx(24.95, abs=0.005)


def test_concrete_that_warms_freely_carries_no_load():
    # It grows by 100 µε and the wire by 122, so the wire goes 22 µε slack.
    hertz = math.sqrt(800**2 - 22 / 3.304 * 1000)
    wire = VibratingWire(3.304, 800, "t", 20)
    assert wire.apply(hertz, {"t": 30}) == pytest.approx(100)
    assert wire._replace(host_expansion=10).apply(hertz, {"t": 30}) == pytest.approx(0, abs=1e-9)


def test_steps_apply_in_order():
    steps = (Linear(2, 1), Polynomial((1, 0, 3)), Stress(200))
    assert calibrate(ChannelSettings("d.f", calibration=steps), 2, {}).value == pytest.approx(15.2)


@pytest.mark.parametrize("raw", [0, -1, math.nan, math.inf, 1e300, 1e-3])
def test_a_broken_thermistor_is_a_problem_and_not_a_value(raw):
    value, problem = calibrate(ChannelSettings("d.f", calibration=(Thermistor(),)), raw, {})
    assert math.isnan(value) and problem


def bound(step, barometer_unit="kPa"):
    tables = {
        "p": {"source": "d.f", "unit": "kPa", "calibration": {"kind": "piezometer", **step}},
        "t": {"source": "d.t"},
        "air": {"source": "d.s", "unit": barometer_unit},
    }
    return bind_channels(tables)["p"]


CORRECTED = {"temperature": "t", "zero_temperature": 20, "thermal_factor": -0.09}
CORRECTED |= {"barometer": "air", "zero_barometer": 100}


@pytest.mark.parametrize(
    ("step", "raw", "kpa"),
    [
        ({"gauge_factor": -0.11, "zero_digits": 9000}, 2828.427, 108.68),
        ({"gauge_factor": -0.11, "zero_hz": 3000, "reading": "digits"}, 8000, 108.68),
        ({"a": -2e-7, "b": -0.107, "c": 979.2}, 2828.427, 109.08),
        ({"a": -2e-7, "b": -0.107, "zero_digits": 9000}, 2828.427, 109.08),
    ],
)
def test_the_worked_piezometer_example(step, raw, kpa):
    found = calibrate(bound(step | CORRECTED), raw, {"t": 18, "air": 101.5})
    assert found.value == pytest.approx(kpa, abs=1e-3)


def test_a_barometer_in_another_unit_needs_its_scale():
    step = {"gauge_factor": -0.11, "zero_hz": 3000, **CORRECTED, "zero_barometer": 1000}
    with pytest.raises(SettingError, match="is in hPa, and this channel in kPa"):
        bound(step, "hPa")
    found = calibrate(
        bound(step | {"barometer_scale": 0.1}, "hPa"), 2828.427, {"t": 18, "air": 1015}
    )
    assert found.value == pytest.approx(108.68, abs=1e-3)


def test_a_crackmeters_thermal_factor_varies_with_its_reading():
    step = {"kind": "crackmeter", "gauge_factor": 0.005, "zero_digits": 4000, "reading": "digits"}
    step |= {"temperature": "t", "zero_temperature": 10, "thermal_m": 0.0003, "thermal_b": 1.5}
    by_hand = 0.005 * 1000 + (0.0003 * 5000 + 1.5) * 0.005 * 20
    assert calibrate(bound(step), 5000, {"t": 30}).value == pytest.approx(by_hand)


@pytest.mark.parametrize(
    ("step", "said"),
    [
        ({"zero_hz": 3000}, "give gauge_factor"),
        ({"gauge_factor": 1}, "zero reading"),
        ({"a": 1, "zero_hz": 3000}, "a and b go together"),
        ({"gauge_factor": 1, "zero_hz": 1, "thermal_factor": 1}, "needs temperature"),
        ({"a": 1, "b": 1, "c": 1, "temperature": "t", "zero_temperature": 1}, "thermal_factor"),
        ({"a": 1, "b": 1, "c": 1, "barometer": "aire", "zero_barometer": 1}, "did you mean 'air'"),
    ],
)
def test_half_a_sheet_is_refused(step, said):
    with pytest.raises(SettingError, match=said):
        bound(step)
