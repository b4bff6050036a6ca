"""What is expected of a pier before anything is measured: HEC-18's depth, approached ever slower.

Lengths are metres and times hours. Arguments may be numbers or arrays of particles.
"""

import math
from typing import Any, NamedTuple

import numpy as np

SPEED = 0.08  # m/h on a level bed, for each (m/s)² above the onset
BRISK = 1.5  # m/s; the velocity at which `power` has no effect
_LOG_BRISK = math.log(BRISK)
K1 = {"round": 1.0, "cylinder": 1.0, "cylinders": 1.0, "square": 1.1, "sharp": 0.9}
_SKEWED, _LONGEST = 5.0, 12.0  # degrees, past which the nose does not matter; widths
_FINEST_MM, _FLOOD_DEPTH_M = 0.2, 3.0  # finer beds are cohesive, and no easier to move


class Soil(NamedTuple):
    size: Any = -0.5  # log of the full hole over HEC-18's, which is an envelope
    onset: Any = -0.45  # log of the velocity at which the bed starts to move
    refill: Any = 0.0  # per hour, of the depth that the flow no longer keeps open
    power: Any = 0.3  # of the velocity in the rate, beyond its square
    supply: Any = 1.0  # how much refill needs a current
    slowing: Any = 1.5  # rate ~ (1 - depth / full) ** slowing; 2 is Briaud's hyperbola
    opening: Any = 0.7  # how gradually the full hole grows above the onset


class FlowEffect(NamedTuple):
    """A flow's effect on a hole."""

    erosion: Any  # m/h
    full: Any  # the depth that this flow would reach
    calm: Any  # (onset / velocity)²
    excess: Any  # 1 - calm, kept above 0
    gap: Any  # from the hole down to `full`, kept above 0
    over: Any  # from `full` down to the hole, or 0
    slack: Any  # -log(calm) below the onset, else 0
    supply: Any  # of sediment, 1 at the onset


def hec18(width: float, flow_depth: Any, velocity: Any) -> Any:
    """2 K y (a/y)^0.65 Fr^0.43, with K = K3 = 1.1. K1 and K2 are in the effective width."""
    return 2.2 * width**0.65 * 9.81**-0.215 * flow_depth**0.135 * velocity**0.43


def effective_width(width: float, shape: str, length: float, degrees: float) -> float:
    """Of the round pier that scours as deep: HEC-18's K1 K2 is (this / width)^0.65."""
    angle = math.radians(abs(degrees))
    skew = math.cos(angle) + min(length / width, _LONGEST) * math.sin(angle)
    nose = K1[shape] if abs(degrees) <= _SKEWED else 1.0
    return width if shape == "cylinder" else width * skew * math.pow(nose, 1 / 0.65)


def critical_velocity(flow_depth: float, d50_mm: float) -> float:
    """HEC-18's, at which the whole bed moves."""
    return 6.19 * math.pow(flow_depth, 1 / 6) * math.pow(d50_mm / 1000, 1 / 3)


def onset_velocity(width: float, d50_mm: float, flow_depth: float = _FLOOD_DEPTH_M) -> float:
    """HEC-18's approach velocity at which the bed starts to move at the pier."""
    d50_mm = max(d50_mm, _FINEST_MM)
    return 0.645 * math.pow(d50_mm / 1000 / width, 0.053) * critical_velocity(flow_depth, d50_mm)


def flow_effect(width: float, flow_depth: Any, velocity: Any, scour: Any, soil: Soil) -> FlowEffect:
    log_velocity = np.log(velocity)
    log_calm = 2 * (soil.onset - log_velocity)
    calm, slack = np.exp(log_calm), np.minimum(-log_calm, 0.0)
    excess = np.maximum(1 - calm, 1e-6)
    full = np.exp(soil.size + soil.opening * np.log(excess)) * hec18(width, flow_depth, velocity)
    room = full - np.maximum(scour, 0.0)
    gap = np.maximum(room, 1e-6 * full)
    shape = np.exp(soil.power * (log_velocity - _LOG_BRISK) + soil.slowing * np.log(gap / full))
    erosion = SPEED * velocity * velocity * excess * shape
    return FlowEffect(
        erosion, full, calm, excess, gap, gap - room, slack, np.exp(soil.supply * slack)
    )
