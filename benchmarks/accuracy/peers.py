"""Our sketches beside Apache DataSketches', each read after a merge. Rates are from Python, on text keys."""

from collections import Counter, deque

import datasketches as ds
import numpy as np

from benchmarks.accuracy.common import (
    PARTS,
    Table,
    addresses,
    batches,
    kilobytes,
    merged,
    random_hashes,
    rate,
    rms,
    zipf_keys,
)
from stream_agents import sketches as sk
from stream_agents.sketches.base import EXACT_UP_TO

RATE = "Million a second"
DISTINCT, TRIALS = 100_000, 300


def one_by_one(sketch, items) -> None:
    deque(map(sketch.update, items), 0)


def in_batches(sketch, items) -> None:
    for batch in batches(items):
        sketch.update(batch)


def dealt(make, items, feed=one_by_one) -> list:
    parts = [make() for _ in range(PARTS)]
    for number, batch in enumerate(batches(items)):
        feed(parts[number % PARTS], batch)
    return parts


def folded(parts: list):
    for part in parts[1:]:
        parts[0].merge(part)
    return parts[0]


def distinct(curves: dict) -> Table:
    table = Table("Distinct values beside DataSketches", ["Sketch", "Standard error", "Stored kB", RATE])
    keys = addresses(np.arange(500_000))

    def row(name, make, feed, trial, most_bytes=np.inf):
        values, sizes = np.array([trial(seed) for seed in range(TRIALS)]).T
        error, size = rms(values / DISTINCT - 1), sizes.mean()
        table.add(name, f"{error:.2%}", kilobytes(size), rate(make, feed, keys), met=size <= most_bytes)
        curves.setdefault("peers", {}).setdefault(name.split(",")[0], []).append((size, error))
        return error, size

    def ours(name, model, most_bytes=np.inf):
        def trial(seed):
            sketch = merged(model, random_hashes(seed, DISTINCT), feed="add_hashes")
            return sketch.estimate().value, len(sketch.to_bytes())

        return row(name, model.empty, in_batches, trial, most_bytes)

    def theirs(name, make, union, result, stored):
        def trial(seed):
            both = union()
            one_by_one(both, dealt(make, range(seed * DISTINCT, (seed + 1) * DISTINCT)))
            return result(both).get_estimate(), len(stored(result(both)))

        return row(name, make, one_by_one, trial)

    for bits in (10, 12, 14):
        error, size = theirs(
            f"DataSketches HLL_4, 2^{bits} registers",
            lambda bits=bits: ds.hll_sketch(bits, ds.HLL_4),
            lambda bits=bits: ds.hll_union(bits),
            lambda union: union.get_result(ds.HLL_4),
            ds.hll_sketch.serialize_compact,
        )
        model = sk.HyperLogLog(1.04 / 2 ** (bits / 2))
        our_error, _ = ours(f"`HyperLogLog`, 2^{bits} registers", model, size)
        if our_error > 1.18 * error:  # Three standard errors of the ratio of two such measurements.
            table.missed.append(f"HyperLogLog with 2^{bits} registers errs more than HLL_4")
    theirs(
        "DataSketches CPC, lg_k=13",
        lambda: ds.cpc_sketch(13),
        lambda: ds.cpc_union(13),
        ds.cpc_union.get_result,
        ds.cpc_sketch.serialize,
    )
    theirs(
        "DataSketches theta, k=4,096",
        lambda: ds.update_theta_sketch(12),
        lambda: ds.theta_union(12),
        ds.theta_union.get_result,
        ds.compact_theta_sketch.serialize,
    )
    ours("`KMinValues`, k=4,096", sk.KMinValues(k=4_096))
    return table


def frequent() -> Table:
    columns = [
        "Stream",
        "Most keys held",
        "Sketch",
        "Widest interval",
        "Mean width, top 100",
        "Stored kB",
        RATE,
    ]
    table = Table("Heavy keys beside DataSketches", columns)
    spoofed = addresses(np.arange(2**20, 2**20 + 1_000_000))
    spoofed[::10] = zipf_keys(1, 100_000)
    streams = {
        "Zipf 1.0": zipf_keys(0, 1_000_000),
        "Zipf 0.7": zipf_keys(0, 1_000_000, skew=0.7),
        "90% spoofed": spoofed,
    }
    for label, keys in streams.items():
        top = [key for key, _ in Counter(keys).most_common(100)]
        for bits in (12, 15):
            held = 3 * 2**bits // 4

            def make(bits=bits):
                return ds.frequent_strings_sketch(bits)

            peer = folded(dealt(make, keys))
            widths = [peer.get_upper_bound(key) - peer.get_lower_bound(key) for key in [*top, "absent"]]
            cells = f"{max(widths):,}", f"{np.mean(widths[:-1]):,.0f}", kilobytes(len(peer.serialize()))
            table.add(label, f"{held:,}", "DataSketches", *cells, rate(make, one_by_one, keys))

            # Ours holds half as many keys again as it has counters, and a dict of small updates besides.
            model = sk.MisraGries(counters=(held - EXACT_UP_TO) * 2 // 3)
            sketch = merged(model, keys)
            width = np.mean([upper - lower for _, lower, upper in map(sketch.estimate, top)])
            cells = f"{sketch.unseen:,}", f"{width:,.0f}", kilobytes(len(sketch.to_bytes()))
            speed = rate(model.empty, in_batches, keys)
            table.add(label, f"{held:,}", "`MisraGries`", *cells, speed, met=sketch.unseen <= max(widths))
    return table


def quantiles() -> Table:
    columns = ["Sketch", "Rank error at 0.5", "Rank error at 0.99", "Stored kB", RATE]
    table = Table("Quantiles beside DataSketches", columns)
    streams = [np.floor(np.random.default_rng(seed).lognormal(10, 1, 500_000)) for seed in range(10)]

    def row(name, make, ask, stored):
        errors = []
        for numbers in streams:
            sketch = folded(dealt(make, numbers, in_batches))
            errors.append([np.mean(numbers <= ask(sketch, q)) - q for q in (0.5, 0.99)])
        cells = [f"{rms(column):.3%}" for column in np.array(errors).T]
        table.add(name, *cells, kilobytes(len(stored(sketch))), rate(make, in_batches, streams[0]))

    for kind, size in (ds.tdigest_double, 200), (ds.kll_doubles_sketch, 200):
        name = f"DataSketches {'t-digest' if kind is ds.tdigest_double else 'KLL'}, k={size}"
        row(name, lambda kind=kind, size=size: kind(size), kind.get_quantile, kind.serialize)
    for kind in (sk.TDigest, sk.QDigest):
        row(f"`{kind.__name__}`", kind, lambda sketch, q: sketch.estimate(q).value, kind.to_bytes)
    return table
