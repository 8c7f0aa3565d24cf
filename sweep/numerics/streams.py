"""Random streams that follow from what is computed, not from where or when."""

import hashlib
import json

import numpy as np

_JSON = json.JSONEncoder(sort_keys=True)


def derive_seed(seed: int, *content: object) -> int:
    """A seed for one purpose, independent of that for any other `content` (plain JSON values)."""
    text = _JSON.encode([int(seed), *content])
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=16).digest())


def stream(seed: int, *content: object) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(derive_seed(seed, *content)))
