"""Small, mergeable summaries of large streams. docs/sketches.md describes them."""

from stream_agents.sketches.bloom import BloomFilter, CountingBloomFilter
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.hashing import hash_values

__all__ = ["BloomFilter", "CountingBloomFilter", "Estimate", "hash_values"]
