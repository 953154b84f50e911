"""The rules that choose λ from a sweep's statistics. They know no back end.

In their equations m counts the observed points, d is the order, and for each λ

    rss = Σ w (y - z)²,    roughness = ‖Dz‖²,    edof = the trace of the hat matrix (W + λDᵀD)⁻¹W.

A regret beside a constant is the geometric mean that benchmarks/quality.py defines, on seed 1.
"""

from . import cv, information, lcurve, reml, risk, scurve, vcurve
from .base import Selector

SELECTORS: dict[str, Selector] = {
    "scurve": scurve.SELECTOR,
    "vcurve": vcurve.SELECTOR,
    "lcurve": lcurve.SELECTOR,
    "cv": cv.LEAVE_ONE_OUT,
    "gcv": cv.GENERALISED,
    "aic": information.AIC,
    "bic": information.BIC,
    "reml": reml.SELECTOR,
    "risk": risk.SELECTOR,
}
