import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import kamdyn as kd
from kamdyn._core.errors import warn


def touchy(value):
    if value == 2:
        raise kd.SolverError("it blew up")
    if value == 3:
        warn("it is rough")
    return 1 / value


def test_results_are_in_order_for_any_iterable():
    pairs = itertools.product([1, 2], "ab")
    assert kd.sweep(lambda pair: pair[0] * pair[1], pairs) == ["a", "b", "aa", "bb"]
    assert kd.sweep(lambda value: None, []) == []
    with ThreadPoolExecutor(3) as pool:
        assert kd.sweep(np.sum, np.arange(60).reshape(30, 2), executor=pool) == [*range(1, 120, 4)]


def test_failures_and_warnings_name_their_value_also_after_a_restart(tmp_path):
    for _ in range(2):
        with pytest.warns(kd.KamdynWarning) as caught:
            results = kd.sweep(touchy, np.arange(1, 5), checkpoint=tmp_path)
        assert [str(item.message) for item in caught] == [
            "at values[2] = 3: it is rough",
            "1 of 4 calls left a SolverError in the list, the first at values[1] = 2: it blew up",
        ]
        assert isinstance(results.pop(1), kd.SolverError)
        assert results == [1, 1 / 3, 1 / 4]
    with pytest.raises(kd.SolverError, match="every call"):
        kd.sweep(touchy, [2, 2])


def test_any_other_error_ends_the_sweep_and_keeps_what_was_done(tmp_path):
    with pytest.raises(ZeroDivisionError, match=r"values\[2\] = 0"):
        kd.sweep(touchy, [1, 4, 0, 5], checkpoint=tmp_path)
    assert len(list(tmp_path.glob("*.npz"))) == 2


def test_a_checkpoint_gives_back_what_was_returned(tmp_path):
    log = tmp_path / "calls"

    def varied(value):
        log.write_text("called")
        plain = {1: (None, True, 2**70, -np.inf, "é", 1j), (2, 3): [np.float32(value)]}
        return plain, np.arange(value), kd.KernelMemory([[0, value], [2, 3]])

    first = kd.sweep(varied, [1, 4], checkpoint=tmp_path / "run")
    log.unlink()
    second = kd.sweep(varied, [1, 4], checkpoint=tmp_path / "run")
    assert not log.exists()
    assert repr(second) == repr(first)
    np.testing.assert_array_equal(second[1][2].patterns, [[0, 4], [2, 3]])
    with pytest.raises(TypeError, match=r"with a checkpoint, function must return.*got set"):
        kd.sweep(lambda value: {value}, [1], checkpoint=tmp_path / "other")


@pytest.mark.parametrize(
    ("function", "values", "error", "message"),
    [
        ([1, 2], abs, TypeError, "function must be"),
        (abs, 3, TypeError, "values must be a sequence"),
        (abs, np.array(3), TypeError, "values must be a sequence"),
        (abs, {"gain": [1, 2]}, TypeError, "values must be a sequence"),
        (abs, pd.DataFrame({"gain": [1, 2]}), TypeError, "records"),
        (abs, itertools.count(), kd.LimitError, "at most"),
    ],
)
def test_bad_input_is_refused_by_name(function, values, error, message):
    with pytest.raises(error, match=message):
        kd.sweep(function, values)
