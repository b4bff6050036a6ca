"""NMEA 0183 instruments: echo sounders and GPS drifters."""
