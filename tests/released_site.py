"""The readings of the site in tests/data/release-0.1.0, hour by hour, so that a test can go on."""

import math
import random
from pathlib import Path

FROZEN = Path(__file__).parent / "data" / "release-0.1.0"
START_S = 1_780_002_000.0
STORED_HOURS = 560  # the last checkpoint is some hours older
STEP_HOUR, FLOOD_HOUR = 520, 500


def readings(hour):
    """Raw values by device. The bridge and the dam step, and a flood digs the pier out."""
    noise = random.Random(hour).gauss
    air = 10 + 4 * math.sin(hour * math.pi / 12) + noise(0, 0.1)
    lake = 200 + 3 * math.sin(hour / 40)
    damaged, flood = hour >= STEP_HOUR, min(max(hour - FLOOD_HOUR, 0) / 20, 1)
    strain = 100 + 5 * air + 60 * damaged + noise(0, 0.5)
    box = (
        math.sqrt(800**2 + strain * 1000 / 3.304),
        3000 * math.exp(-0.045 * (air - 25)),
        0.5 * (lake - 200) + 0.1 * air + 4 * damaged + noise(0, 0.05),
        lake,
        1 + flood + noise(0, 0.005),
        0.3 + 1.6 * flood + noise(0, 0.02),
        float(flood > 0.5),
    )
    return {"box": box, "radio": (math.nan,) * 4}
