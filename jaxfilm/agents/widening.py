"""What the solutes feel of a sector that gains on its neighbours.

The gain is carried as a tangent of its agents' masses. Taken literally, that would crowd the sector and
starve it. But a film is as dense as ever: the sector is wider instead, and so further from its neighbours.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxfilm.numerics.derivatives import relative
from jaxfilm.numerics.grid import neighbours, ratio
from jaxfilm.numerics.reaction_diffusion import Problem


def uncrowding(
    problem: Problem, field: Float[Array, "solutes *grid"], solid: Float[Array, "*grid"]
) -> Float[Array, "solutes *grid"]:
    """Zero, with the derivative to add to the residual if cells widen as their `solid` volume gains on their
    row's. Each row keeps its whole source, so the solutes still lose what the agents gain."""
    dim = solid.ndim

    def row_sums(array: Array) -> Array:
        return jnp.sum(array, axis=tuple(range(-dim, -1)), keepdims=True)

    widening = relative(solid) - relative(row_sums(solid))
    faces = list(zip(problem.diffusion.links, neighbours(field, dim), strict=True))[:-2]
    from_the_sides = sum(link * (other - field) for link, other in faces)
    # Per area of the cell, its reactions are as before, and sideways diffusion goes as 1 / its width squared.
    excess = lax.stop_gradient(problem.production(field) + 2 / (dim - 1) * from_the_sides)
    excess = jnp.where(problem.active & (solid > 0), excess, 0.0)
    share = ratio(jnp.abs(excess), row_sums(jnp.abs(excess)))
    return share * row_sums(widening * excess) - widening * excess
