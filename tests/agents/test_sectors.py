import jax.numpy as jnp
import numpy as np
import pytest

import jaxfilm as jf
from jaxfilm.agents.sectors import ROW_RADII, uneven_lift, unstretched_row


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("waves", [0, 1, 3])
def test_a_wave_of_growth_lifts_a_slab_as_in_darcy_flow(flat, dim, waves):
    """With p' = 0 at the carrier and -p' = p / thickness at the top, the source cos(q x) gives a sinh. What
    the carrier's row ejects beyond that enters the slab above it from below."""
    layout, thickness = jf.estimate_layout(flat, dim), 36.0
    row = ROW_RADII * layout.division_radius
    solid, probes = (np.arange(16) + 0.5) / 16 * thickness, row * np.array([1.001, 2, 3, 3.999])
    columns = [layout.erosion_grid.centres(axis) for axis in range(dim - 1)]
    position = np.reshape(np.meshgrid(*columns, np.r_[solid, probes], indexing="ij"), (dim, -1))
    probe = np.isin(position[-1], probes)
    volume = ~probe * layout.packing * layout.area * thickness / np.sum(~probe)
    along = 2 * np.pi * waves / 320
    swelling = np.prod(np.cos(along * position[:-1]), axis=0)
    lift = uneven_lift(layout, jnp.asarray(position), jnp.asarray(volume), jnp.asarray(swelling))
    number, height = along * (dim - 1) ** 0.5, position[-1]

    def darcy(height):
        top = number * thickness * np.sinh(number * thickness) + np.cosh(number * thickness)
        return np.sinh(number * height) / (number * top)

    def from_below(height):
        depth = number * (thickness - height)
        return number * thickness * np.sinh(depth) + np.cosh(depth)

    expected = 0 * height
    if waves:
        ejected = row * (1 / 2 - 3 / 4 * np.mean(darcy(solid[solid < row]) / solid[solid < row]))
        expected = swelling * (darcy(height) + ejected * from_below(height) / from_below(row))
    np.testing.assert_allclose((lift * height)[probe], expected[probe], atol=0.1)


def test_what_a_stretch_adds_to_the_carriers_row_grows_from_the_ejected_mixture(flat):
    """At half a continuum's pace, the ejected mixture lies midway between the row's and its growth's."""
    layout, rates = jf.estimate_layout(flat, 2), np.array([0.01, 0.03])
    row, kind = np.repeat([0, 1, 2], 4), np.tile([0, 0, 0, 1], 3)
    height, mass = (row + 0.5) * ROW_RADII * layout.division_radius, np.eye(2)[:, kind]
    missed = np.array(unstretched_row(layout, height, mass, np.ones(row.size), rates[kind]))
    resting = np.array([3.0, 1.0])
    growth = resting * rates
    ejected = (resting / resting.sum() + growth / growth.sum()) / 2
    np.testing.assert_allclose(
        missed[:, row == 1].sum(axis=1), growth.sum() * (ejected - resting / 4), atol=1e-7
    )
    assert not missed[:, row != 1].any()
