"""How fast one species displaces another among the agents that rest on the carrier, beside a continuum.

Two identical species grow in ample oxygen. Then one grows faster and the other slower for a while. In a
continuum, the logarithm of their ratio would move at the difference of their growth rates.
"""

import argparse
import math

import jax
import jax.numpy as jnp

import jaxfilm as jf
from jaxfilm.agents.sectors import ROW_RADII
from jaxfilm.agents.state import State

TWINS = {
    "mu_max": "0.2 1/h",
    "parameters.lead": 0.0,
    "reactions.growth.rate": "mu_max * (1 + lead / 2) * monod(O2, K_O) * X",
    "particulates.B.density": "rho",
    "reactions.twin": {
        "rate": "mu_max * (1 - lead / 2) * monod(O2, K_O) * B",
        "stoichiometry": {"B": 1, "O2": "-Y_O"},
    },
    "rho": "50 g/L",
    "O2_bulk": "600 mg/L",
    "L_bl": "50 um",
    "k_det": "1200 1/(m*h)",
    "agents.grid_spacing": "20 um",
    "run.duration": "40 h",
}
WIDTHS = {2: "320 um", 3: "100 um"}
LEAD, START, END = 0.3, 25.0, 34.0  # a share of the growth rate, and the hours between which it applies


def pace(dim: int, seeds: int) -> tuple[float, float]:
    """The resting agents' pace as a share of a continuum's, and its standard error."""
    scenario = jf.load("monod", TWINS | {"agents.width": WIDTHS[dim]})

    @jax.jit
    def until(hour: float, lead: float, state: State) -> State:
        return jax.lax.while_loop(
            lambda state: state.running & (state.time < hour),
            lambda state: jf.step(scenario, {"lead": lead}, state),
            state,
        )

    def log_ratio(state: State) -> float:
        resting = state.agents.position[-1] < ROW_RADII * state.layout.division_radius
        own, twin = jnp.sum(state.agents.mass * resting, axis=1)
        return math.log(own / twin)

    paces = []
    for seed in range(seeds):
        start = until(START, 0.0, jf.init(scenario, dim=dim, key=jax.random.key(seed)))
        ahead, behind = (until(END, lead, start) for lead in (LEAD, -LEAD))
        if ahead.status or behind.status:
            raise SystemExit(jf.Status(int(max(ahead.status, behind.status))).explain())
        hours = ahead.time + behind.time - 2 * start.time
        paces.append((log_ratio(ahead) - log_ratio(behind)) / (LEAD * scenario.values["mu_max"] * hours))
    return float(jnp.mean(jnp.array(paces))), float(jnp.std(jnp.array(paces), ddof=1) / math.sqrt(seeds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=64)
    seeds = parser.parse_args().seeds
    for dim in WIDTHS:
        print("{}D: {:.2f} ± {:.2f} of a continuum's pace".format(dim, *pace(dim, seeds)), flush=True)


if __name__ == "__main__":
    main()
