"""The figures that the literature gives for each sketch."""

import math
from collections import Counter

import numpy as np

from benchmarks.accuracy.common import Table, merged, random_hashes, rms, zipf_keys
from stream_agents import sketches as sk
from stream_agents.sketches.families import PRIME

TRIALS = 400
SPREAD_TOLERANCE = 0.12
"""A standard error measured over TRIALS runs is itself uncertain by 3.5%."""


def run() -> Table:
    table = Table("Against theory", ["Sketch", "Figure", "Theory", "Measured"])
    for part in (bloom, linear, flajolet_martin, registers, billion, minhash, frequent, families):
        part(table)
    return table


def near(table: Table, sketch: str, figure: str, theory: float, measured: float, tolerance: float) -> None:
    table.add(sketch, figure, f"{theory:.4g}", f"{measured:.4g}", met=abs(measured / theory - 1) <= tolerance)


def under(table: Table, sketch: str, figure: str, most: float, measured: float, slack: float = 0) -> None:
    table.add(sketch, figure, f"≤ {most:.3g}", f"{measured:.3g}", met=measured <= most * (1 + slack))


def errors(model, counts: list[int], trials: int = TRIALS) -> np.ndarray:
    """The relative error at each count, a row for each trial."""
    found = np.zeros((trials, len(counts)))
    for trial in range(trials):
        sketch, hashes = model.empty(), random_hashes(trial, counts[-1])
        for column, (start, count) in enumerate(zip([0, *counts], counts, strict=False)):
            sketch.add_hashes(hashes[start:count])
            found[trial, column] = sketch.estimate().value / count - 1
    return found


def bloom(table: Table) -> None:
    members, strangers = random_hashes(0, 200_000), random_hashes(1, 2_000_000)
    for probes, theory in (1, 0.1175), (2, 0.0493), (6, 0.0216), (None, 0.01):
        sketch = sk.BloomFilter(len(members), theory, probes=probes)
        sketch.add_hashes(members)
        shape = f"{sketch.shape['cells'] / len(members):.1f} bits an item, k={sketch.shape['probes']}"
        near(
            table,
            "Bloom",
            f"False positives at {shape}",
            theory,
            sketch.contains_hashes(strangers).mean(),
            0.03,
        )
    sketch = sk.CountingBloomFilter(len(members))
    saturating = np.repeat(strangers[:20_000], 20)
    sketch.add_hashes(np.concatenate([members, saturating]))
    sketch.remove_hashes(saturating)
    lost = np.mean(~sketch.contains_hashes(members))
    under(table, "Counting Bloom", "False negatives after saturated values are removed", 0, lost)


def linear(table: Table) -> None:
    found = errors(sk.LinearCounter(bits=100_000), [100_000, 400_000, 800_000], TRIALS // 2)
    for load, theory, column in zip((1, 4, 8), (0.00268, 0.00557, 0.0215), found.T, strict=True):
        near(
            table, "Linear counting", f"Standard error, 100,000 bits, load {load}", theory, rms(column), 0.16
        )


def flajolet_martin(table: Table) -> None:
    values = random_hashes(0, 3_000)
    ratios = np.zeros(2_000)
    for seed in range(len(ratios)):
        hashes = sk.UniversalHash(seed=seed)(values)
        ratios[seed] = (hashes & -hashes).max() / len(values)
    for factor in (4, 16):
        wrong = np.mean((ratios > factor) | (ratios < 1 / factor))
        under(table, "Flajolet-Martin", f"One estimate is off by a factor over {factor}", 2 / factor, wrong)
    found = errors(sk.FlajoletMartin(0.05), [20_000])
    under(table, "Flajolet-Martin", "Standard error of the median of means", 0.05, rms(found))


def registers(table: Table) -> None:
    for name, model, theory in (
        ("LogLog", sk.LogLog(0.041), 1.30),
        ("HyperLogLog", sk.HyperLogLog(0.033), 1.04),
    ):
        spread = rms(errors(model, [100_000])) * math.sqrt(model.shape["registers"])
        near(table, name, "Standard error times √registers", theory, spread, SPREAD_TOLERANCE)
    found = errors(sk.HyperLogLog(0.033), list(range(1_536, 8_193, 512)), 2_000)
    bias = np.abs(found.mean(axis=0)).max()
    noise = 3 * 0.0325 / math.sqrt(2_000)
    under(
        table,
        "HyperLogLog",
        "Worst bias at 1.5 to 8 values a register (theory: this run's noise)",
        noise,
        bias,
    )
    spread = rms(errors(sk.KMinValues(k=1_024), [50_000])) * math.sqrt(1_022)
    near(table, "k minimum values", "Standard error times √(k - 2)", 1, spread, SPREAD_TOLERANCE)


def billion(table: Table) -> None:
    sketch, rng = sk.HyperLogLog(0.023), np.random.default_rng(0)
    for _ in range(10_000):
        sketch.add_hashes(rng.bit_generator.random_raw(100_000))
    under(
        table,
        "HyperLogLog",
        "Error of one run over 10⁹ hashes",
        3 * 0.023,
        abs(sketch.estimate().value / 1e9 - 1),
    )
    under(table, "HyperLogLog", "Its stored kB", 1.5, len(sketch.to_bytes()) / 1000)
    # By then a register has seen 13 zeros, all but e^-59 of the time, so hashes with fewer change nothing.
    found = []
    for _ in range(TRIALS):
        sketch = sketch.empty()
        sketch.add_hashes(rng.bit_generator.random_raw(rng.binomial(10**9, 2**-13)) << np.uint64(13))
        found.append(sketch.estimate().value / 1e9 - 1)
    figure = "Standard error at 10⁹, fed only the hashes that can raise a register"
    near(table, "HyperLogLog", figure, 1.04 / math.sqrt(2_048), rms(found), SPREAD_TOLERANCE)


def minhash(table: Table) -> None:
    values = random_hashes(0, 200)
    least = np.array([sk.UniversalHash(seed=seed)(values).min() / PRIME for seed in range(20_000)])
    near(
        table,
        "MinHash",
        "Mean of 20,000 minima, inverted, over the truth",
        1,
        (1 / least.mean() - 1) / 200,
        0.03,
    )
    ratio = np.mean(1 / least - 1) / 200
    table.add("MinHash", "Mean of their inverses, over the truth", "diverges", f"{ratio:.3g}", met=ratio > 3)
    minima = np.array(
        [random_hashes(seed, 5 * 16 * 200).reshape(5, 16, 200).min(axis=2) for seed in range(10_000)]
    )
    rows = (2.0**64 / minima.mean(axis=2) - 1) / 200
    one, five = np.mean(abs(rows - 1) > 0.4), np.mean(abs(np.median(rows, axis=1) - 1) > 0.4)
    three_of_five = sum(math.comb(5, n) * one**n * (1 - one) ** (5 - n) for n in (3, 4, 5))
    under(
        table,
        "MinHash",
        f"A median of five is 40% off, where one is with rate {one:.2f}",
        three_of_five,
        five,
    )
    found = errors(sk.MinHash(0.05), [20_000])
    near(table, "MinHash", "Standard error of the median of means", 0.05, rms(found), SPREAD_TOLERANCE)


def frequent(table: Table) -> None:
    keys = zipf_keys(0, 300_000, skew=0.8)
    truth = Counter(keys)
    for name, model in ("Misra-Gries", sk.MisraGries(counters=1_000)), ("Majority", sk.Majority()):
        sketch = merged(model, keys)
        short = [count - sketch.estimate(key).value for key, count in truth.items()]
        most = len(keys) / (model.shape["counters"] + 1)
        figure = f"Worst shortfall after merges, over n / (k + 1), k={model.shape['counters']:,}"
        table.add(
            name, figure, "0 to 1", f"{max(short) / most:.3g}", met=0 <= min(short) <= max(short) <= most
        )
    sketch = merged(sk.CountMin(0.001, failure=0.05, tracked=100), keys)
    excess = np.array([sketch.estimate(key).value - count for key, count in truth.items()])
    under(table, "Count-Min", "Estimates below the truth", 0, np.mean(excess < 0))
    under(
        table, "Count-Min", "Estimates over εn too high, at δ=0.05", 0.05, np.mean(excess > 0.001 * len(keys))
    )


def families(table: Table) -> None:
    seeds = range(20_000)
    for name, offset, most in ("(ax mod p) mod m", False, 2 / 16), ("((ax + b) mod p) mod m", True, 1 / 16):
        functions = [sk.UniversalHash(16, seed, offset=offset) for seed in seeds]
        worst = max(
            np.mean([f(x) == f(y) for f in functions]) for x, y in [(1, 17), (1, PRIME - 1), (3, 2**40)]
        )
        under(
            table, f"`{name}`", "Worst collision rate of three pairs, m=16 (±0.002)", most, worst, slack=0.09
        )
    outcomes = Counter(tuple(map(sk.PolynomialHash(4, 2, seed), range(4))) for seed in seeds)
    chi_squared = sum((count - 1_250) ** 2 / 1_250 for count in outcomes.values())
    under(
        table,
        "Polynomial of degree 3",
        "χ² of four results' joint outcomes (99.9th percentile)",
        37.7,
        chi_squared,
    )
