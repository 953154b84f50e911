"""The rules that choose λ from a sweep's statistics. They know no back end."""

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
