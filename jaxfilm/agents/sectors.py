"""How much higher than its neighbours an agent rises when it grows faster than they do.

`restacking.py` treats each layer as mixed. But lineages stand in sectors, and where a sector is as wide as
the film is thick, extra growth lifts it instead of widening it. That decides which species keeps the carrier.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy
from jaxtyping import Array, Float, Int

from jaxfilm.agents.layout import Layout
from jaxfilm.numerics.compiling import stored
from jaxfilm.numerics.grid import Grid, binned, gather, ratio

ROW_RADII = 1.5  # the height of one row of agents
_LEVELS = 8
_ROWS_PUSHED = 5  # above the carrier's, by what that one ejects
# Of what an agent on the carrier outgrows its row by, the share that leaves the row instead of displacing a
# neighbour. `experiments/gradients/resting.py` measures it on the forward run.
_EJECTED = 0.5


class _Slab(NamedTuple):
    """The film as an even slab, in which each sideways wave of Darcy flow has a closed form."""

    layout: Layout
    thickness: Float[Array, ""]
    column: Int[Array, " slots"]
    height: Float[Array, " slots"]

    @property
    def carrier(self) -> Grid:
        return self.layout.erosion_grid.footprint

    def waves(self, level: Array | int, volume: Float[Array, " slots"], levels: int) -> Array:
        """The sideways waves of the height that these volumes take up in each level."""
        held = binned(level * self.carrier.size + self.column, volume, levels * self.carrier.size)
        heights = held / (self.layout.packing * self.layout.cell_volume(self.carrier))
        return jnp.fft.rfftn(heights.reshape(levels, *self.carrier.shape), axes=range(1, self.layout.dim))

    def lift(self, rises: Array, level: Float[Array, " slots"]) -> Float[Array, " slots"]:
        """Each agent's rise over its height, at its `level` between faces that rise by these waves."""
        at_faces = jnp.fft.irfftn(rises, self.carrier.shape, range(1, self.layout.dim)).ravel()
        face = level.astype(jnp.int32)
        below, above = (gather(at_faces, (face + up) * self.carrier.size + self.column) for up in (0, 1))
        return ratio(below + (above - below) * (level - face), self.height)


def uneven_lift(
    layout: Layout,
    position: Float[Array, "dim slots"],
    volume: Float[Array, " slots"],
    swelling: Float[Array, " slots"],
) -> Float[Array, " slots"]:
    """The share of its height by which each agent rises beyond its layer, when each `volume` grows by the
    share `swelling`."""
    thickness = ratio(2 * jnp.sum(volume * position[-1]), jnp.sum(volume), 1.0)
    slab = _Slab(layout, thickness, layout.erosion_grid.footprint.locate(position[:-1]), position[-1])
    lift = _darcy_lift(slab, volume * swelling)
    row, crowded, ahead = _on_the_carrier(layout, position[-1], volume, swelling)
    # The row's contacts and the film's drag resist spreading in series. To first order in the lift:
    leaving = jnp.where(crowded, _EJECTED * ahead + (1 - _EJECTED) ** 2 * lift, lift)
    return jnp.where(row < 1, leaving, lift + _pushed_up(slab, (row < 1) * volume * (leaving - lift)))


def unstretched_row(
    layout: Layout,
    height: Float[Array, " slots"],
    mass: Float[Array, "particulates slots"],
    volume: Float[Array, " slots"],
    swelling: Float[Array, " slots"],
) -> Float[Array, "particulates slots"]:
    """The growth that a unit of stretch misses in a step in which each `volume` grows by `swelling`.

    The carrier's row is one agent thick in any film. What the stretch adds to it has already been ejected,
    so it is richer in the faster agents, and so is what grows from it.
    """
    row, crowded, ahead = _on_the_carrier(layout, height, volume, swelling)
    richer = jnp.sum(mass * jnp.where(crowded & (row < 1), _EJECTED * ahead, 0.0), axis=1, keepdims=True)
    second = mass * ((row >= 1) & (row < 2))
    return second * ratio(richer, jnp.sum(second, axis=1, keepdims=True))


def _on_the_carrier(
    layout: Layout, height: Array, volume: Array, swelling: Array
) -> tuple[Array, Array, Array]:
    """Heights in rows, whether the carrier's row is full, and each `swelling` beyond that row's mean."""
    row = height / (ROW_RADII * layout.division_radius)
    resting = jnp.where(row < 1, volume, 0.0)
    # Until a second row has formed, there is room on the carrier.
    crowded = jnp.sum(jnp.where(row < 2, volume, 0.0)) > 1.5 * jnp.sum(resting)
    return row, crowded, swelling - ratio(jnp.sum(resting * swelling), jnp.sum(resting))


def _darcy_lift(slab: _Slab, gain: Float[Array, " slots"]) -> Float[Array, " slots"]:
    level = jnp.minimum(slab.height / slab.thickness, 0.999) * _LEVELS
    sources = slab.waves(level.astype(jnp.int32), gain, _LEVELS)
    return slab.lift(jnp.sum(stored(_response(slab.carrier, slab.thickness)) * sources, axis=1), level)


def _pushed_up(slab: _Slab, ejected: Float[Array, " slots"]) -> Float[Array, " slots"]:
    """The lift of the next rows by the volumes `ejected` from the carrier's, before these spread sideways."""
    row, number = ROW_RADII * slab.layout.division_radius, _wave_numbers(slab.carrier)
    room, reflected = jnp.maximum(slab.thickness - row, 0.0), _reflected(number * slab.thickness)
    rise = jnp.minimum(row * jnp.arange(_ROWS_PUSHED + 1), room).reshape(-1, *[1] * number.ndim)
    flow = jnp.exp(-number * rise) - reflected * jnp.exp(-number * (2 * room - rise))
    passing = (flow / flow[0] * (number > 0)).at[-1].set(0.0)
    level = jnp.clip(slab.height / row - 1, 0, 0.999 * _ROWS_PUSHED)
    return slab.lift(stored(passing) * slab.waves(0, ejected, 1), level)


def _wave_numbers(carrier: Grid) -> Array:
    sides = zip(carrier.shape, carrier.spacing, strict=True)
    numbers = numpy.meshgrid(*(2 * numpy.pi * numpy.fft.fftfreq(*side) for side in sides), indexing="ij")
    number = jnp.asarray(numpy.sqrt(sum(entry**2 for entry in numbers)), float)
    return number[..., : carrier.shape[-1] // 2 + 1]  # as a real transform keeps them


def _reflected(decay: Array) -> Array:
    """What passes the top raises a bump, which lasts about one turnover of the film and presses back. So the
    top is a lid to waves that are short beside the thickness, and open to long ones."""
    return (decay - 1) / (decay + 1)


def _response(carrier: Grid, thickness: Array) -> Float[Array, "faces levels *waves"]:
    """The flow through each face from a unit source spread over each level, with no flow through the carrier.
    The even wave is left out: it is the layers' own."""
    number = _wave_numbers(carrier)
    decay = jnp.maximum(number * thickness, 1e-6)
    face, source = (
        jnp.asarray(entry.reshape(*entry.shape, *[1] * number.ndim) / _LEVELS, float)
        for entry in numpy.meshgrid(numpy.arange(_LEVELS + 1), numpy.arange(_LEVELS) + 0.5, indexing="ij")
    )

    def reaching(distance: Array) -> Array:
        return jnp.exp(-decay * (distance - 0.5 / _LEVELS))

    # The source itself, and its images in the carrier, in the top, and in both.
    side, apart, reflected = jnp.sign(face - source), jnp.abs(face - source), _reflected(decay)
    images = side * reaching(apart) + reaching(face + source)
    images -= reflected * (side * reaching(2 - apart) + reaching(2 - face - source))
    spread = -jnp.expm1(-decay / _LEVELS) * _LEVELS / decay
    return jnp.where(number > 0, 0.5 * spread * images / (1 - reflected * jnp.exp(-2 * decay)), 0.0)
