"""How much higher than its neighbours an agent rises when it grows faster than they do.

`restacking.py` treats each layer as mixed. But lineages stand in sectors, and where a sector is as wide as
the film is thick, extra growth lifts it instead of widening it. That decides which species keeps the carrier.
"""

import jax.numpy as jnp
import numpy
from jaxtyping import Array, Float

from jaxfilm.agents.layout import Layout
from jaxfilm.numerics.compiling import stored
from jaxfilm.numerics.grid import Grid, binned, gather, ratio

ROW_RADII = 1.5  # the height of one row of agents
_LEVELS = 8
# Of what an agent on the carrier outgrows its row by, the share that leaves the row instead of displacing a
# neighbour. `experiments/gradients/resting.py` measures it on the forward run.
_EJECTED = 0.5


def uneven_lift(
    layout: Layout,
    position: Float[Array, "dim slots"],
    volume: Float[Array, " slots"],
    swelling: Float[Array, " slots"],
) -> Float[Array, " slots"]:
    """The share of its height by which each agent rises beyond its layer, when each `volume` grows by the
    share `swelling`."""
    lift = _darcy_lift(layout, position, volume, swelling)
    height = position[-1] / (ROW_RADII * layout.division_radius)
    resting = jnp.where(height < 1, volume, 0.0)
    # Until a second row has formed, there is room on the carrier.
    crowded = jnp.sum(jnp.where(height < 2, volume, 0.0)) > 1.5 * jnp.sum(resting)
    ahead = swelling - ratio(jnp.sum(resting * swelling), jnp.sum(resting))
    # The row's contacts and the film's drag resist spreading in series. To first order in the lift:
    return jnp.where(crowded & (height < 1), _EJECTED * ahead + (1 - _EJECTED) ** 2 * lift, lift)


def _darcy_lift(layout: Layout, position: Array, volume: Array, swelling: Array) -> Float[Array, " slots"]:
    """The lift by Darcy flow in an even slab, where each sideways wave has a closed form."""
    thickness = ratio(2 * jnp.sum(volume * position[-1]), jnp.sum(volume), 1.0)
    carrier, axes = layout.erosion_grid.footprint, range(1, layout.dim)
    column = carrier.locate(position[:-1])
    height = jnp.minimum(position[-1] / thickness, 0.999) * _LEVELS
    level = height.astype(jnp.int32)
    cell = level * carrier.size + column
    sources = binned(cell, volume * swelling, _LEVELS * carrier.size) / (
        layout.packing * layout.cell_volume(carrier)
    )
    waves = jnp.fft.rfftn(sources.reshape(_LEVELS, *carrier.shape), axes=axes)
    rises = jnp.sum(stored(_response(carrier, thickness)) * waves, axis=1)
    at_faces = jnp.fft.irfftn(rises, carrier.shape, axes).ravel()
    below, above = gather(at_faces, cell), gather(at_faces, cell + carrier.size)
    return ratio(below + (above - below) * (height - level), position[-1])


def _response(carrier: Grid, thickness: Array) -> Float[Array, "faces levels *waves"]:
    """The flow through each face from a unit source spread over each level, with no flow through the carrier.
    The even wave is left out: it is the layers' own."""
    numbers = numpy.meshgrid(
        *(
            2 * numpy.pi * numpy.fft.fftfreq(*side)
            for side in zip(carrier.shape, carrier.spacing, strict=True)
        ),
        indexing="ij",
    )
    number = jnp.asarray(numpy.sqrt(sum(entry**2 for entry in numbers)), float)
    number = number[..., : carrier.shape[-1] // 2 + 1]  # as a real transform keeps them
    decay = jnp.maximum(number * thickness, 1e-6)
    face, source = (
        jnp.asarray(entry.reshape(*entry.shape, *[1] * number.ndim) / _LEVELS, float)
        for entry in numpy.meshgrid(numpy.arange(_LEVELS + 1), numpy.arange(_LEVELS) + 0.5, indexing="ij")
    )

    def reaching(distance: Array) -> Array:
        return jnp.exp(-decay * (distance - 0.5 / _LEVELS))

    # What passes the top raises a bump, which lasts about one turnover of the film and presses back. So the
    # top is a lid to waves that are short beside the thickness, and open to long ones.
    reflected = (decay - 1) / (decay + 1)
    # The source itself, and its images in the carrier, in the top, and in both.
    side, apart = jnp.sign(face - source), jnp.abs(face - source)
    images = side * reaching(apart) + reaching(face + source)
    images -= reflected * (side * reaching(2 - apart) + reaching(2 - face - source))
    spread = -jnp.expm1(-decay / _LEVELS) * _LEVELS / decay
    return jnp.where(number > 0, 0.5 * spread * images / (1 - reflected * jnp.exp(-2 * decay)), 0.0)
