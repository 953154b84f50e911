"""A cross-check that wraps another back end, and solves with a sparse matrix."""
