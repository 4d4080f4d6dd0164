import jax
import numpy as np
import pytest

from jaxfilm.numerics.grid import Grid
from jaxfilm.numerics.level_set import eroded_share

GRID = Grid((64, 64), (10.0, 10.0))
X, Z = np.meshgrid(GRID.centres(0), GRID.centres(1), indexing="ij")
share_of = jax.jit(eroded_share, static_argnums=0)


def eroded(fill, retreat, softness=0.1):
    return fill * (1 - np.asarray(share_of(GRID, fill, fill <= 0, np.full(GRID.shape, retreat), softness)))


def slab(height):
    return np.clip((height - Z) / 10 + 0.5, 0, 1)


@pytest.mark.parametrize("retreat", [0.01, 3.0, 17.0, 44.0])
def test_a_flat_front_retreats_at_its_speed(retreat):
    assert eroded(slab(303.0), retreat).sum() * 10 / 64 == pytest.approx(
        303 - retreat, abs=0.01 * retreat + 1e-4
    )


def test_a_disc_shrinks_at_its_speed():
    fill = np.clip((200 - np.hypot(X - 320, Z - 320)) / 10 + 0.5, 0, 1)
    for _ in range(50):
        fill = eroded(fill, 2.0)
    assert 200 - np.sqrt(fill.sum() * 100 / np.pi) == pytest.approx(100, rel=0.04)
    distance = np.hypot(X - 320, Z - 320)
    assert distance[fill > 0.5].max() - distance[fill < 0.5].min() < 15, "it stays round"


def test_the_steps_of_a_grainy_surface_are_not_area():
    rows = 30 + np.random.default_rng(0).integers(0, 2, 64)
    fill = slab(10.0 * rows[:, None])
    assert (fill - eroded(fill, 0.5)).sum() * 10 / 64 == pytest.approx(0.5, rel=0.04)


def test_a_stem_one_cell_wide_erodes_from_both_sides():
    fill = np.maximum(slab(100.0), slab(500.0) * (X == 325))
    assert 1 - eroded(fill, 1.0)[32, 30] == pytest.approx(0.2, rel=0.02)


def test_the_share_is_smooth_and_tends_to_the_sharp_rule():
    retreats = np.linspace(5, 15, 101)
    sharp = np.minimum(retreats / 10, 1)  # step / T, for the top row
    shares = {
        softness: np.array([1 - eroded(slab(300.0), retreat, softness)[0, 29] for retreat in retreats])
        for softness in (0.2, 0.02, 0.002)
    }
    for softness, share in shares.items():
        assert np.abs(share - sharp).max() <= softness / 4 + 1e-6
    slopes = np.diff(shares[0.2]) / np.diff(retreats / 10)
    assert np.abs(np.diff(slopes)).max() < 0.03, "the sharp rule's slope jumps by 1"


@pytest.mark.parametrize("dim", [2, 3])
def test_a_stepped_surface_erodes_as_in_fast_marching(dim):
    """The arrival time of a cell that is open along n axes solves n (T / spacing)^2 = 1 / F^2."""
    grid, fill = Grid((12,) * dim, (10.0,) * dim), np.zeros((12,) * dim)
    fill[(slice(2, 9),) * (dim - 1) + (slice(0, 8),)] = 1
    share = np.asarray(eroded_share(grid, fill, fill <= 0, np.full(grid.shape, 1.0), 0.1, stepped=True))
    middle = (5,) * (dim - 2)
    assert share[(*middle, 5, 7)] == pytest.approx(0.1)
    assert share[(*middle, 2, 7)] == pytest.approx(0.1 * 2**0.5)
    assert share[(2,) * (dim - 1) + (7,)] == pytest.approx(0.1 * dim**0.5)
    assert share[(*middle, 5, 6)] == 0
