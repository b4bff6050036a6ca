"""SDI-12 instruments: framing, presets and the driver."""
