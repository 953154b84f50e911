"""Instruments' own formats, each through its library. They are read whole."""
