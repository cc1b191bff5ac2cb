import os
import zlib

import numpy as np


def golden(path, data):
    """The bytes kept at `path`. With WRITE_GOLDEN=1, a file that does not exist yet is made from `data`."""
    if os.environ.get("WRITE_GOLDEN") and not path.exists():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(zlib.compress(data, 9))
    return zlib.decompress(path.read_bytes())


def random_hashes(seed, count):
    return np.random.default_rng(seed).integers(0, 2**64, count, np.uint64)


def zipf_keys(seed, count, clients=50_000):
    """Keys whose frequency falls as 1 / rank."""
    return [
        f"k{rank}" for rank in (clients ** np.random.default_rng(seed).random(count)).astype(int).tolist()
    ]
