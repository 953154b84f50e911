"""The definitions that every back end follows, in any array namespace. None is a back end.

A stage has one name: `stages/jitter.py` defines what `cpu/jitter.py` and `cuda/jitter.cuh` compute.
`recurrence` and `pointwise` are the equations that several stages share.
"""
