"""Denoise a cube. Noise is independent from series to series, and signal is not:

    y = mean + scores · loadings + rest + noise

`screening` picks what a sample can teach, and `noise` makes a first guess at its noise. `learning`
finds the mean and the loadings, `faint` adds bands, `extending` carries them to all channels, and
`common` holds them. `rest` looks for what is one series' own, `verdict` says whether all this beats
smoothing each series alone, and `step` puts them together for a batch. On a map, `neighbours` adds
what the picture tells. `following` finds weights that would bias all of it. Where the noise grows
with the value, `choosing` does all this on the `scale` that `scaling` finds.
"""
