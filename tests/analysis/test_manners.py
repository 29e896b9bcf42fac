"""A call leaves the process as it found it, and prints what can be read."""

import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import wate_dist
from tests.support import PATIENTS, analyse, patients

DATA = patients()


def test_overlapping_threads_restore_warnings_and_blas():
    def state():
        return list(warnings.filters), [pool["num_threads"] for pool in threadpool_info()]

    def call(tilt):
        formula = "poly(age, 2) + C(site)"
        return wate_dist.estimate(DATA, **PATIENTS, propensity=formula, estimands=tilt)

    def pausing(arrived, leave):
        def tilt(e):
            if e.shape == (len(DATA),):  # within the analysis
                arrived.set()
                assert leave.wait(60)
            return e

        return tilt

    call("ATT")  # imports add filters of their own
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = state()
        first_in, second_in, first_out = (threading.Event() for _ in range(3))
        first = pool.submit(call, pausing(first_in, second_in))
        assert first_in.wait(60)
        second = pool.submit(call, pausing(second_in, first_out))
        first.result()
        first_out.set()
        second.result()
        list(pool.map(call, ["ATT"] * 40))
        assert state() == before


@pytest.mark.parametrize("size", [1e-12, 1e-3, 1, 1e3, 1e16])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_digits_follow_the_standard_error(size, scale):
    y = size * (DATA.y + 1_235_000 * (DATA.z + (scale == "ratio")))
    result = analyse(DATA.assign(y=y), scale=scale)
    table, printed = result.table, result.formatted()
    for column in ("estimate", "ci_low", "ci_high"):
        error = np.abs(printed[column].astype(float) - table[column])
        assert (error < (table.ci_high - table.ci_low) / 400).all()
    np.testing.assert_allclose(printed.se.astype(float), table.se, rtol=0.005)


def test_control_characters_are_spelled_out():
    nasty = "\x1b]0;x\x07\x9b2J\u202e"
    data = DATA.assign(z=DATA.z.map({0: "no", 1: f"yes{nasty}"}), site=DATA.site + nasty)
    data = data.assign(**{f"c{nasty}": 1}).rename(columns={"y": f"y{nasty}"})
    settings = {"outcome": f"y{nasty}", "covariates": ["site", f"c{nasty}"]}
    result = analyse(data, treated=f"yes{nasty}", **settings)
    with pytest.raises(wate_dist.InputError) as refusal:
        analyse(data, outcome="other")
    texts = [repr(result), str(result.balance), *result.warnings, str(refusal.value)]
    assert all(r"\x1b]0;x" in text for text in texts)
    assert not re.search("[\x07\x1b\x9b\u202e]", "".join(texts))
