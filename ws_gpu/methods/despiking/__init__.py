"""Replace cosmic rays, and nothing else.

`finding` looks for them in a series, or in what a cube's components leave of it, and `shapes` tells
one with shoulders from a line. `lines` spares what keeps coming at one channel. `step` has the
passes.
"""
