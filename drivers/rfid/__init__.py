"""Readers of the RFID tags that are buried in a river bed."""
