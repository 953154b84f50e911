"""Replace cosmic rays, and nothing else.

`finding` looks for them in a series, or in what a cube's components leave of it, and `shapes` tells
one with shoulders from a line. `lines` spares what keeps coming at one channel. `features` finds
lines that move, and rays too wide for `finding`. `step` has the passes.
"""
