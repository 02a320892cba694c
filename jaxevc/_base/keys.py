"""Random keys that behave under vmap."""

import jax


def batchable(key: jax.Array) -> jax.Array:
    """A default key as it is, and any other kind as a default key made from all its bits.

    A vmapped batch of `rbg` keys draws from its first key alone. The draws would then depend on
    the batch, and in a loop of random length they would repeat.
    """
    words = jax.random.key_data(key)
    if words.shape == (2,):
        return key
    if words.ndim != 1:
        raise ValueError("key must be one random key; vmap over several.")
    key = jax.random.key(0, impl="threefry2x32")
    for word in words:
        key = jax.random.fold_in(key, word)
    return key
