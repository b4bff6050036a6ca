"""Modbus instruments: framing, register maps and the driver."""
