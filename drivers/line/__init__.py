"""Instruments that give their readings as a line of text."""
