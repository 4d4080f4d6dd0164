import jax.numpy as jnp
import numpy as np
import pytest

import jaxfilm as jf
from jaxfilm.agents.sectors import ROW_RADII, uneven_lift


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("waves", [0, 1, 3])
def test_a_wave_of_growth_lifts_a_slab_as_in_darcy_flow(flat, dim, waves):
    """With p' = 0 at the carrier and -p' = p / thickness at the top, the source cos(q x) gives this sinh."""
    layout, thickness = jf.estimate_layout(flat, dim), 40.0
    columns = [layout.erosion_grid.centres(axis) for axis in range(dim - 1)]
    sites = np.meshgrid(*columns, (np.arange(16) + 0.5) / 16 * thickness, indexing="ij")
    position = np.reshape(sites, (dim, -1))
    volume = np.full(position.shape[1], layout.packing * layout.area * thickness / position.shape[1])
    along = 2 * np.pi * waves / 320
    swelling = np.prod(np.cos(along * position[:-1]), axis=0)
    lift = uneven_lift(layout, jnp.asarray(position), jnp.asarray(volume), jnp.asarray(swelling))
    number, height = along * (dim - 1) ** 0.5, position[-1]
    top = number * thickness * np.sinh(number * thickness) + np.cosh(number * thickness)
    expected = swelling * np.sinh(number * height) / (number * top) if waves else 0 * height
    free = height > ROW_RADII * layout.division_radius
    np.testing.assert_allclose((lift * height)[free], expected[free], atol=0.1)
