"""Baselines. `stages.baseline` has the methods for one series.

`step` fits a batch: `dropouts` and `loudness` screen it, `choosing` finds each λ by `scoring` and
`seasons` and spares broad `bands`, `ends` follows a steep start, and `checking` judges the result.
For a whole map, `learning` makes one `filter` from its `glows` and its `mean`, and `filtering`
applies it.
"""
