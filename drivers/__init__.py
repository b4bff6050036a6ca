"""Instruments and their ports. Each module in DRIVERS has a `Settings` and a `Driver`."""

DRIVERS = {
    "modbus": "drivers.modbus.driver",
    "sdi12": "drivers.sdi12.driver",
    "line": "drivers.line.driver",
    "geocom": "drivers.survey.geocom",
    "gsi": "drivers.survey.gsi",
    "rfid-text": "drivers.rfid.text",
    "rfid-uhf": "drivers.rfid.uhf",
    "sounder": "drivers.nmea.sounder",
    "drifters": "drivers.nmea.drifters",
    "host": "drivers.host",
}
