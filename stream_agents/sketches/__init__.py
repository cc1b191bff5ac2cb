"""Small, mergeable summaries of large streams. docs/sketches.md describes them."""

from stream_agents.sketches.bloom import BloomFilter, CountingBloomFilter
from stream_agents.sketches.count_min import CountMin
from stream_agents.sketches.entropy import Entropy
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.families import PolynomialHash, UniversalHash
from stream_agents.sketches.hashing import hash_values
from stream_agents.sketches.kmv import KMinValues
from stream_agents.sketches.linear import LinearCounter
from stream_agents.sketches.loglog import HyperLogLog, LogLog
from stream_agents.sketches.medians import FlajoletMartin, MinHash
from stream_agents.sketches.misra_gries import Majority, MisraGries, SpaceSaving
from stream_agents.sketches.q_digest import QDigest
from stream_agents.sketches.spread import PairSample
from stream_agents.sketches.t_digest import TDigest

__all__ = [
    "BloomFilter",
    "CountMin",
    "CountingBloomFilter",
    "Entropy",
    "Estimate",
    "FlajoletMartin",
    "HyperLogLog",
    "KMinValues",
    "LinearCounter",
    "LogLog",
    "Majority",
    "MinHash",
    "MisraGries",
    "PairSample",
    "PolynomialHash",
    "QDigest",
    "SpaceSaving",
    "TDigest",
    "UniversalHash",
    "hash_values",
]
