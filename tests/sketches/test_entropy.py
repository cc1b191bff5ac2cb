import numpy as np
import pytest

from stream_agents.sketches import Entropy
from tests.sketches.support import zipf_keys

COUNT = 30_000
STREAMS = {
    "usual": zipf_keys(0, COUNT),
    "spoofed": [str(number) for number in range(COUNT)],
    "flooded": [key if number % 5 == 0 else "attacker" for number, key in enumerate(zipf_keys(0, COUNT))],
    "botnet": [str(number % 3_000) for number in range(COUNT)],
    "mixed": [str(number if number % 2 else number % 300) for number in range(COUNT)],
}


def estimate(values, seed):
    sketch = Entropy(0.03, seed)
    parts = [sketch.empty() for _ in range(3)]
    for number, start in enumerate(range(0, COUNT, 5_000)):
        parts[number % 3].update(values[start : start + 5_000])
    sketch.merge(*parts)
    return sketch.estimate()


@pytest.mark.parametrize("stream", STREAMS)
def test_bounds_hold_and_are_narrow(stream):
    shares = np.unique(STREAMS[stream], return_counts=True)[1] / COUNT
    truth = -np.sum(shares * np.log2(shares))
    for seed in range(10):
        value, lower, upper = estimate(STREAMS[stream], seed)
        assert lower <= truth <= upper < lower + 1.5
        assert value == pytest.approx(truth, abs=0.35)


def test_it_surely_falls_in_a_flood_and_rises_under_spoofing():
    flooded, usual, spoofed = (estimate(STREAMS[stream], 0) for stream in ("flooded", "usual", "spoofed"))
    assert flooded.upper < usual.lower
    assert usual.upper < spoofed.lower


def test_counts_stand_for_repeats():
    sketch = Entropy()
    assert sketch.estimate() == (0, 0, 0)
    sketch.update(["a", "b", "c"], [2, 1, 1])
    assert sketch.estimate() == (1.5, 1.5, 1.5)
    with pytest.raises(ValueError, match="whole numbers"):
        sketch.update(["a"], [0.5])
