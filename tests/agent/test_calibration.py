import math

import pytest

from agent.channels.calibration import Linear, Polynomial, Stress, Thermistor, VibratingWire
from agent.channels.calibrator import ChannelSettings, calibrate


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
