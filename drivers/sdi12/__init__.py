"""SDI-12 instruments: framing, presets, the driver and commissioning."""
