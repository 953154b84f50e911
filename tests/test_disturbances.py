"""Every verb bears every disturbance. `benchmarks/bearing.py` says what that means."""

import pytest

import bearing
from disturbances import QUICK

SEED = 1


@pytest.mark.parametrize("verb", bearing.VERBS)
@pytest.mark.parametrize("disturbance", [bearing.CLEAN, *QUICK])
def test_it_is_right_or_says_otherwise(disturbance, verb):
    assert not bearing.complaint(verb, disturbance, SEED)
