"""Transformers for scikit-learn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .api.support import (
    Arguments,
    BaselineTreatment,
    DenoisingTreatment,
    Means,
    Treatment,
    baseline_with,
    baselines,
    column_labels,
    denoise_with,
    filter_from,
    in_order_of,
    learn_from,
    positions_in,
    require,
    smoothed,
    unmasked,
)

_base, _validation = (
    require(f"sklearn.{name}", "sklearn") for name in ("base", "utils.validation")
)
_Named: Any = _base.OneToOneFeatureMixin
_Transformer: Any = _base.TransformerMixin
_Estimator: Any = _base.BaseEstimator

__all__ = ["BaselineCorrector", "Denoiser", "WhittakerSmoother"]


class _OnRows(_Named, _Transformer, _Estimator):  # type: ignore[misc]
    """What the transformers share: rows are spectra, and NaN marks a missing value."""

    # For pickles from before these were parameters.
    devices: str | Sequence[int] | None = None
    exclude: Any = None

    def _arguments(self, X: Any, spectra: Any, treatment: Treatment) -> Arguments:  # noqa: N803
        """Labelled weights and x come in the order of X's columns."""
        labels = getattr(self, "_labels", None) if (own := column_labels(X)) is None else own
        weights, x = in_order_of(labels, "weights", self.weights), in_order_of(labels, "x", self.x)
        means = Means.of(self.backend, self.devices, self.workers)
        return Arguments(
            spectra,
            -1,
            weights,
            x,
            exclude=self.exclude,
            labels=positions_in(labels) if x is None else None,
            treatment=treatment,
            means=means,
        )

    def _lam_for(self, lam_of: Callable[[Any], Any], X: Any) -> float | None:  # noqa: N803
        """Check the parameters, and return the given λ or the shared one."""
        spectra, learns = self._validated(X, reset=True), self.lam is None and self.shared
        lam = lam_of(spectra if learns else spectra[:0])
        if learns and np.isnan(lam).all():
            order = getattr(self, "order", 2)
            raise ValueError(f"no row of X has the {order} observed values that the order needs")
        return float(np.nanmax(lam)) if learns else self.lam

    def _validated(self, X: Any, reset: bool) -> Any:  # noqa: N803
        if reset:
            self._labels = column_labels(X)
        order = getattr(self, "order", 2)
        least = order if reset and isinstance(order, int) else 1
        return _validation.validate_data(
            self,
            unmasked("X", X),
            reset=reset,
            dtype=[np.float64, np.float32],
            ensure_all_finite=False,
            ensure_min_features=least,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class WhittakerSmoother(_OnRows):
    """Smooth each row of X. NaN marks a missing value.

    Parameters
    ----------
    lam : float, optional
        A fixed λ. By default it is chosen.
    shared : bool
        True learns one λ in `fit`, so that all spectra pass through the same filter.
        False chooses one for each spectrum in `transform`.
    derivative, at, max_gap
        As in `ws_gpu.smooth`. With `at`, the features that come out are its positions.
    order, method, weights, x, exclude, lams, guard, robust, adaptive, backend, devices, workers
        As in `ws_gpu.smooth`; `weights` and `x` have one value per feature.

    Attributes
    ----------
    lam_ : float or None
        The λ that `transform` uses, or None if it chooses one per spectrum.
    """

    # For pickles from before these were parameters.
    adaptive, derivative = False, 0
    at: Any = None
    max_gap: int | None = None

    def __init__(
        self,
        lam: float | None = None,
        *,
        shared: bool = True,
        order: int = 2,
        method: str = "scurve",
        weights: Any = None,
        x: Any = None,
        exclude: Any = None,
        lams: Any = None,
        guard: bool = True,
        robust: bool = False,
        adaptive: bool = False,
        derivative: int = 0,
        at: Any = None,
        max_gap: int | None = None,
        backend: str | None = None,
        devices: str | Sequence[int] | None = None,
        workers: int | None = None,
    ) -> None:
        self.lam, self.shared, self.order, self.method = lam, shared, order, method
        self.weights, self.x, self.lams, self.guard = weights, x, lams, guard
        self.robust, self.backend, self.devices, self.workers = robust, backend, devices, workers
        self.adaptive, self.derivative, self.at, self.max_gap = adaptive, derivative, at, max_gap
        self.exclude = exclude

    def fit(self, X: Any, y: Any = None) -> Self:  # noqa: N803
        """Learn the shared λ, if there is one to learn. `y` is ignored."""
        self.lam_ = self._lam_for(lambda rows: smoothed(self._for(X, rows)).lam, X)
        return self

    def transform(self, X: Any) -> Any:  # noqa: N803
        """Return the smoothed rows."""
        _validation.check_is_fitted(self)
        arguments = self._for(X, self._validated(X, reset=False))
        if self.lam_ is not None:
            arguments = replace(arguments, lam=self.lam_, lams=None)
        return smoothed(arguments).smoothed

    def _for(self, X: Any, spectra: Any) -> Arguments:  # noqa: N803
        treatment = Treatment(
            method=self.method,
            guard=self.guard,
            shared=self.shared,
            robust=self.robust,
            adaptive=self.adaptive,
            derivative=self.derivative,
            max_gap=self.max_gap,
        )
        common = self._arguments(X, spectra, treatment)
        if self.at is not None and common.x is None:
            common = replace(common, x=common.labels, labels=None)
        return replace(common, order=self.order, lam=self.lam, lams=self.lams, at=self.at)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the input's names, or the positions of `at` as text."""
        names = super().get_feature_names_out(input_features)
        return names if self.at is None else np.asarray(self.at).astype(str).astype(object)


class Denoiser(_OnRows):
    """Denoise each row of X by what the training rows have in common, as `ws_gpu.denoise` does.

    All learning is done in `fit`, so nothing leaks from test rows, and a row's result depends on
    no other row that is transformed with it.

    Parameters
    ----------
    weights, x, exclude, robust, backend, devices, workers
        As in `ws_gpu.denoise`; `weights` and `x` have one value per feature.

    Attributes
    ----------
    n_components_ : int or None
        The number of common components. It is None, and `fit` warns, if there was nothing to learn;
        `transform` is then the adaptive smooth.
    """

    def __init__(
        self,
        *,
        weights: Any = None,
        x: Any = None,
        exclude: Any = None,
        robust: bool = False,
        backend: str | None = None,
        devices: str | Sequence[int] | None = None,
        workers: int | None = None,
    ) -> None:
        self.weights, self.x, self.robust = weights, x, robust
        self.backend, self.devices, self.workers = backend, devices, workers
        self.exclude = exclude

    def fit(self, X: Any, y: Any = None) -> Self:  # noqa: N803
        """Learn the noise and the components. `y` is ignored."""
        self._learnt = learn_from(self._for(X, self._validated(X, reset=True)))
        common = self._learnt.common
        self.n_components_ = None if common is None else common.components
        return self

    def transform(self, X: Any) -> Any:  # noqa: N803
        """Return the denoised rows."""
        _validation.check_is_fitted(self)
        spectra = self._validated(X, reset=False)
        return denoise_with(self._learnt, self._for(X, spectra)).smoothed

    def _for(self, X: Any, spectra: Any) -> Arguments:  # noqa: N803
        return self._arguments(X, spectra, DenoisingTreatment(robust=self.robust))


class BaselineCorrector(_OnRows):
    """Subtract the baseline from each row of X. A missing value stays NaN.

    Parameters
    ----------
    lam, shared
        As in `WhittakerSmoother`.
    method, side, weights, x, exclude, robust, backend, devices, workers
        As in `ws_gpu.baseline`; `weights` and `x` have one value per feature. With
        `method="collaborative"`, `fit` learns the one filter that `transform` then applies.

    Attributes
    ----------
    lam_ : float or None
        The λ that `transform` uses, or None if it chooses one per spectrum.
    """

    _filter: Any = None  # for pickles from before there was one

    def __init__(
        self,
        lam: float | None = None,
        *,
        shared: bool = True,
        method: str = "arpls",
        side: str = "lower",
        weights: Any = None,
        x: Any = None,
        exclude: Any = None,
        robust: bool = False,
        backend: str | None = None,
        devices: str | Sequence[int] | None = None,
        workers: int | None = None,
    ) -> None:
        self.lam, self.shared, self.method, self.side = lam, shared, method, side
        self.weights, self.x, self.robust = weights, x, robust
        self.backend, self.devices, self.workers = backend, devices, workers
        self.exclude = exclude

    def fit(self, X: Any, y: Any = None) -> Self:  # noqa: N803
        """Learn the shared λ or the filter, if there is one to learn. `y` is ignored."""
        if self.method != "collaborative":
            self._filter = None
            self.lam_ = self._lam_for(lambda rows: baselines(self._for(X, rows)).lam, X)
            return self
        spectra = self._validated(X, reset=True)
        if (np.isfinite(spectra).sum(axis=1) < 2).all():
            raise ValueError("no row of X has the 2 observed values that a baseline needs")
        self._filter, self.lam_ = filter_from(self._for(X, spectra))
        return self

    def transform(self, X: Any) -> Any:  # noqa: N803
        """Return the corrected rows."""
        _validation.check_is_fitted(self)
        spectra = self._validated(X, reset=False)
        return spectra - baseline_with(self._filter, self.lam_, self._for(X, spectra))

    def _for(self, X: Any, spectra: Any) -> Arguments:  # noqa: N803
        treatment = BaselineTreatment(
            method=self.method, side=self.side, shared=self.shared, robust=self.robust
        )
        return replace(self._arguments(X, spectra, treatment), lam=self.lam)
