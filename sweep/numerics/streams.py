"""A random stream follows from what is computed, and not from where or when it is computed."""

import hashlib
import json

import numpy as np

from sweep.arrays import FloatArray, IntArray

_JSON = json.JSONEncoder(sort_keys=True)


def derive_seed(seed: int, *content: object) -> int:
    """Return a seed that is independent of that for any other `content` (plain JSON values)."""
    text = _JSON.encode([int(seed), *content])
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=16).digest())


def stream(seed: int, *content: object) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(derive_seed(seed, *content)))


def stratified_choice(shares: FloatArray, count: int, offsets: FloatArray | float) -> IntArray:
    """Allocate samples to the components of a mixture, and return each sample's component.

    The shares are laid end to end and cut into `count` equal parts. One sample falls in each part,
    at its offset between 0 and 1, so the samples come in the order of the components.
    """
    return np.searchsorted(np.cumsum(shares)[:-1], (np.arange(count) + offsets) / count)
