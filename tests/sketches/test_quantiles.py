import math

import numpy as np
import pytest

from stream_agents.sketches import QDigest, TDigest

COUNT = 30_000
STREAMS = {
    "skewed": lambda rng: np.floor(rng.lognormal(8, 2, COUNT)),
    "signed": lambda rng: rng.integers(-(10**9), 10**9, COUNT),
    "rising": lambda rng: np.arange(COUNT),
    "few values": lambda rng: rng.choice([200, 404, 500], COUNT, p=[0.9, 0.07, 0.03]),
    "constant": lambda rng: np.zeros(COUNT),
    "fractions": lambda rng: rng.normal(0, 3, COUNT),
    "huge": lambda rng: rng.normal(0, 1e19, COUNT),
}


def merged(model, numbers):
    parts = [model.empty() for _ in range(4)]
    for number, batch in enumerate(np.array_split(numbers, [3, 500, *range(1_000, COUNT, 2_500)])):
        parts[number % 4].update(batch)
    parts[0].merge(parts[1])
    parts[2].merge(parts[3], parts[0])
    parts[2].update([])
    return parts[2]


@pytest.mark.parametrize("model", [TDigest(), QDigest(0.05)], ids=repr)
@pytest.mark.parametrize("stream", STREAMS)
def test_intervals_are_certain(model, stream):
    numbers = STREAMS[stream](np.random.default_rng(0))
    sketch, ordered = merged(model, numbers), np.sort(numbers)
    assert sketch.count == COUNT
    for rank in [2, 10, *range(300, COUNT, 990), COUNT - 10, COUNT - 1]:
        value, lower, upper = sketch.estimate(rank / COUNT)
        assert lower <= ordered[rank - 1] <= upper
        assert lower <= value <= upper
    assert sketch.estimate(0) == (ordered[0],) * 3
    assert sketch.estimate(1) == (ordered[-1],) * 3


@pytest.mark.parametrize("stream", ["skewed", "signed", "rising", "few values"])
@pytest.mark.parametrize("error", [0.5, 0.05])
def test_q_digest_keeps_its_rank_error_and_size(stream, error):
    numbers = STREAMS[stream](np.random.default_rng(1))
    sketch, ordered = merged(QDigest(error), numbers), np.sort(numbers)
    reach = int(error * COUNT)
    for rank in range(300, COUNT, 990):
        _, lower, upper = sketch.ranked(rank)
        assert ordered[max(0, rank - 1 - reach)] <= lower <= upper <= ordered[min(COUNT, rank + reach) - 1]
    assert len(sketch.to_bytes()) < sketch.max_bytes() < 7_000 / error + 11_000


@pytest.mark.parametrize("stream", ["skewed", "signed", "rising", "fractions"])
@pytest.mark.parametrize(("q", "width"), [(0.5, 0.03), (0.99, 0.006), (0.999, 0.002)])
def test_t_digest_is_finest_at_the_ends(stream, q, width):
    numbers = STREAMS[stream](np.random.default_rng(2))
    value, lower, upper = (np.mean(numbers <= each) for each in merged(TDigest(), numbers).estimate(q))
    assert abs(value - q) < width / 6
    assert upper - lower < width


@pytest.mark.parametrize("kind", [TDigest, QDigest])
def test_a_quantile_is_one_of_the_numbers(kind):
    sketch = kind()
    sketch.update(range(1, 101))
    assert [sketch.estimate(q).value for q in (0, 0.07, 0.071, 0.5, 1)] == [1, 7, 8, 50, 100]


@pytest.mark.parametrize("kind", [TDigest, QDigest])
def test_refusals(kind):
    sketch = kind()
    for number in (math.nan, math.inf):
        with pytest.raises(ValueError, match="finite"):
            sketch.add(number)
    with pytest.raises(ValueError, match="empty"):
        sketch.estimate(0.5)
    with pytest.raises(ValueError, match="q must be"):
        sketch.estimate(99)
