"""Denoise a cube. Noise is independent from series to series, and signal is not:

    y = mean + scores · loadings + rest + noise

`learning` finds the mean, the loadings and the noise in a sample, and `common` holds them. `rest`
looks for what is one series' own, `verdict` says whether all this beats smoothing each series
alone, and `step` puts them together for a batch.
"""
