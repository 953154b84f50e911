"""Instruments' own formats, each through its library. Most are read whole."""
