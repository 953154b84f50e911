"""The mathematics of one batch of series, in any array namespace.

A verb's file here returns a `Step`, which an engine runs. It leaves the arithmetic to whichever
back end it is given, and knows nothing of threads, Dask or containers.
"""
