"""What every model shares: checked parameters, exact sampling, and forms that stay finite.

For p = 2 the copula's density is exp(y1 + y2 - l) (l_1 l_2 - l_12), where l is the stable tail
dependence function and subscripts are its derivatives. Under strong dependence the last factor
underflows, so it is worked out in logarithms.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import loops
from ..._base.arrays import (
    ArrayLike,
    PerCell,
    as_floats,
    cast_floats,
    common_dtype,
    is_traced,
    namespace,
    standard_promotion,
)
from ..._base.jit import compiled
from ..._base.minmax import maximum, minimum
from ..._base.placement import as_array
from ..._base.table import Names, default_names
from ..._base.validation import (
    as_coordinates,
    as_count,
    as_threefry_key,
    check_choice,
    guard,
    nan_unless,
    require,
)
from ..._base.versions import elementwise_linear
from ..._data.labels import by_column
from ..margins.margin import STANDARD_MARGINS, MarginName
from .domains import FARTHEST, Constraints, Coordinates, Parametric, names_not_in


class Model(Parametric):
    """A dependence function with an exact sampler, differentiable in its parameters."""

    _most_density_columns: ClassVar[float] = 2  # 0 if A has kinks
    _has_several_maxima: ClassVar[bool] = False  # in its likelihood

    def _is_stacked(self) -> bool:
        """Whether the parameters have a leading axis from vmap, which would broadcast wrongly."""
        return all(parameter.ndim > 0 for parameter in jax.tree.leaves(self))

    def _constraints(self, xp: ModuleType) -> Constraints:
        """Pairs of an elementwise condition and the requirement that it stands for."""
        for domain in self._domains:
            yield from domain.constraints(self, xp)

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        """n draws of y = -log U, whose margins are standard exponential."""
        raise NotImplementedError

    def sample(self, key: jax.Array, n: int, margins: MarginName = "uniform") -> PerCell:
        """n exact draws, (n, p), with "uniform", "frechet" or "gumbel" margins.

        Args:
            key: a JAX random key.
            n: the number of rows.
            margins: "uniform", "frechet" or "gumbel".

        Returns:
            Shape (n, p).

        >>> evc.models.Logistic(r=3.0, dim=4).sample(jax.random.key(0), 100).shape
        (100, 4)
        """
        check_choice("margins", margins, STANDARD_MARGINS)
        return _sample(
            self._checked(), as_threefry_key(key), n=as_count("n", n, 0), margins=margins
        )

    @standard_promotion()
    def log_density(self, u: ArrayLike) -> jax.Array:
        """The log of the copula's density at u (..., p) in (0, 1): for p = 2, or for `Logistic`.

        Args:
            u: (..., p), strictly between 0 and 1.

        >>> print(f"{np.exp(evc.models.Logistic(r=2.0).log_density([0.5, 0.5])):.4f}")
        1.5160
        """
        self._require_density()
        if self.dim > self._most_density_columns:
            raise ValueError(
                f"{type(self).__name__} has a density here only for p = 2, and this has p = "
                f"{self.dim}. Use a pair, or Logistic."
            )
        u = as_coordinates("u", as_floats(by_column(u, self.names, "u")), self.dim)
        u = guard(u, (u > 0) & (u < 1), "u must lie strictly between 0 and 1.")
        xp = namespace(u)
        return _log_density(self._checked(), as_array(xp.log(-xp.log(u))))

    @standard_promotion()
    def unconstrained(
        self, fixed: Sequence[str] = ()
    ) -> tuple[jax.Array, Callable[[ArrayLike], Self]]:
        """The free parameters as one vector with no constraints, for an optimiser or a sampler.

        Every finite vector rebuilds a valid model. Sites never move, nor do the zeros of a
        `Spectral` model's atoms.

        Args:
            fixed: the names of parameters that keep their values.

        Returns:
            The vector, and a function that rebuilds a model from such a vector.

        Raises:
            ValueError: if a free parameter is on the boundary of its range, as r = 1 is.

        >>> vector, rebuild = evc.models.Logistic(r=2.0).unconstrained()
        >>> rebuild(vector), rebuild(vector - 100)
        (Logistic(r=2, dim=2), Logistic(r=1, dim=2))
        """
        chart = Coordinates(self._checked(), names_not_in(fixed, self), exact=True)
        is_inside = abs(chart.start) < FARTHEST
        require(
            is_inside.all(),
            lambda: (
                f"{type(self).__name__} is on the boundary of "
                f"{chart.labels[np.argmin(is_inside)]}, which no finite vector reaches. Start a "
                "little inside it, or name what is to stay there in fixed=."
            ),
        )

        @standard_promotion()
        def rebuild(vector: ArrayLike) -> Any:
            if (vector := as_array(vector)).shape != chart.start.shape:
                raise ValueError(
                    f"The vector must have shape {chart.start.shape}; got {vector.shape}."
                )
            return chart.model_at(vector)._unbound()

        return nan_unless(is_inside.all(), chart.start), rebuild

    def _unbound(self) -> Self:
        """For the user: with nothing that `_checked` added for our compiled programs."""
        return self

    def _require_likelihood(self) -> None:
        self._require_density()

    def _require_density(self) -> None:
        if not self._most_density_columns:
            raise ValueError(
                f"{type(self).__name__} has no density, and so no likelihood. Use a smooth model, "
                "or for a discrete spectral measure, fit(x).project()."
            )

    @standard_promotion()
    def _checked(self) -> Self:
        if self._is_stacked():
            raise ValueError("This is a stack of models; call its methods under jax.vmap.")
        if is_traced(self):
            is_valid = jnp.array([jnp.all(holds) for holds, _ in self._constraints(jnp)]).all()
            return jax.tree.map(lambda parameter: nan_unless(is_valid, parameter), self)
        with np.errstate(invalid="ignore"):
            for holds, requirement in jax.device_get(self)._constraints(np):
                require(np.all(holds), f"{type(self).__name__} requires {requirement}.")
        return self

    def _initialise(self, dim: int, names: Names | None = None, **fields: Any) -> None:
        self._set(**fields, _names=names or default_names(as_count("dim", dim, 2)))
        if not is_traced(self):
            self._checked()


def free_parameters(model: Model, fixed: Sequence[str] | str, dim: int) -> tuple[str, ...]:
    """Their names, once it is clear that the model can be fitted to `dim` columns."""
    if not isinstance(model, Model):
        raise ValueError("model must be one of jaxevc.models, such as Logistic(r=2.0, dim=3).")
    model._require_likelihood()
    if model.dim != dim:
        raise ValueError(f"The model has dimension {model.dim}, and the data have {dim} columns.")
    return names_not_in(fixed, model)


def as_scalar(name: str, value: ArrayLike) -> jax.Array:
    value = as_array(value)
    if value.ndim:
        raise ValueError(
            f"{name} must be a scalar; got shape {value.shape}. For many models, vmap over {name}."
        )
    return value


def open_uniform(key: jax.Array, shape: tuple[int, ...], dtype: np.dtype) -> jax.Array:
    """Uniform draws that are never 0 or 1: the middles of the generator's steps."""
    return jax.random.uniform(key, shape, dtype) + jnp.finfo(dtype).eps / 2


def draw_exponential(key: jax.Array, shape: tuple[int, ...], dtype: np.dtype) -> jax.Array:
    """Standard exponential draws that are never 0."""
    return -jnp.log(open_uniform(key, shape, dtype))


@compiled(points="log_y")
def _log_density(model: Model, log_y: jax.Array) -> jax.Array:
    model, log_y = cast_floats((model, log_y), common_dtype(model, log_y))
    return model._log_density(log_y.reshape(-1, model.dim).T).reshape(log_y.shape[:-1])


@compiled()
def _sample(model: Model, key: jax.Array, *, n: int, margins: str) -> jax.Array:
    is_valid = jnp.array([~jnp.isnan(x).any() for x in jax.tree.leaves(model)]).all()
    return nan_unless(is_valid, STANDARD_MARGINS[margins].from_y(model._sample_y(key, n)))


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
            return key, arrival + draw_exponential(arrival_key, (n,), dtype), log_z

        loop_key, arrival_key = jax.random.split(jax.random.fold_in(key, site))
        state = loop_key, draw_exponential(arrival_key, (n,), dtype), log_z
        return loops.while_loop(lambda state: may_matter(state).any(), add_storm, state)[2], None

    nothing = jnp.full((n, dim), -jnp.inf, dtype)
    return jnp.exp(-_without_gradient(loops.scan(visit_site, nothing, jnp.arange(dim))[0]))


def _refuse_gradient(_: jax.Array) -> jax.Array:
    raise ValueError(
        "This model draws in a loop of random length, so its sample has no gradient in its "
        "parameters. Differentiate its pickands or log_density, or sample a logistic or a Spectral "
        "model."
    )


_without_gradient = elementwise_linear("jaxevc_without_gradient", lambda x: x, _refuse_gradient)


def in_order(pair: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The lesser and the greater. At a tie, a symmetric function keeps all its derivatives."""
    is_ordered = pair[0] <= pair[1]
    return jnp.where(is_ordered, pair[0], pair[1]), jnp.where(is_ordered, pair[1], pair[0])


def log_weighted_sum(weights: jax.Array, logs: jax.Array) -> jax.Array:
    """log sum_i weights_i exp(logs_i), over the first axis. A zero weight has a derivative."""
    shift = jax.lax.stop_gradient(jnp.where(weights > 0, logs, -jnp.inf).max(0))
    return shift + jnp.log((weights * jnp.exp(minimum(logs - shift, 60))).sum(0))
