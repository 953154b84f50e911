"""Every verb bears every disturbance. `benchmarks/bearing.py` says what that means."""

import pytest

import bearing
from disturbances import QUICK

SEED = 1
KNOWN = {
    (
        "3 counts",
        "smooth, risk",
    ): "one series of 256 is OK, with two adjacent counts kept as a line",
    (
        "a tenth 100 times as bright",
        "baseline, shared",
    ): "half of the bright series are OK, with an error of their noise's size from too stiff a λ",
}


@pytest.mark.parametrize("verb", bearing.VERBS)
@pytest.mark.parametrize("disturbance", [bearing.CLEAN, *QUICK])
def test_it_is_right_or_says_otherwise(request, disturbance, verb):
    if reason := KNOWN.get((disturbance, verb)):
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert not bearing.complaint(verb, disturbance, SEED)
