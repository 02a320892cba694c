"""Exact sampling by extremal functions (Dombry, Engelke and Oesting 2016)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import loops
from ..._base.minmax import maximum
from .model import exponential


def sample_by_extremal_functions(
    key: jax.Array,
    n: int,
    dim: int,
    dtype: np.dtype,
    log_profiles: Callable[[jax.Array, jax.Array], jax.Array],
) -> jax.Array:
    """n draws of y. `log_profiles(key, j)` draws n storm shapes (n, p) that are 0 at site j.

    For each site in turn, storms arrive in falling order of size until they are too small to set
    that site's maximum. One that exceeds an earlier site's maximum was counted there already.
    """

    def visit_site(log_z: jax.Array, site: jax.Array) -> tuple[jax.Array, None]:
        def may_matter(state: tuple) -> jax.Array:
            _, arrival, log_z = state
            return -jnp.log(arrival) > log_z[:, site]

        def add_storm(state: tuple) -> tuple:
            key, arrival, log_z = state
            key, profile_key, arrival_key = jax.random.split(key, 3)
            storm = log_profiles(profile_key, site) - jnp.log(arrival)[:, None]
            is_new = may_matter(state) & ~((storm > log_z) & (jnp.arange(dim) < site)).any(1)
            log_z = jnp.where(is_new[:, None], maximum(log_z, storm), log_z)
            return key, arrival + exponential(arrival_key, (n,), dtype), log_z

        loop_key, arrival_key = jax.random.split(jax.random.fold_in(key, site))
        state = loop_key, exponential(arrival_key, (n,), dtype), log_z
        return loops.while_loop(lambda state: may_matter(state).any(), add_storm, state)[2], None

    nothing = jnp.full((n, dim), -jnp.inf, dtype)
    return jnp.exp(-loops.scan(visit_site, nothing, jnp.arange(dim))[0])
