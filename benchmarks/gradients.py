"""A reverse gradient beside the run itself: 2,000 steps with 10,000 agents, for 4 parameters and 20."""

import jax
from jax import Array

import jaxfilm as jf
from benchmarks.timing import growing_film, hold_to_one_core, peak_gigabytes, timed

# Two substrates, a product and maintenance give the film twenty parameters that all act.
RICHER = {
    "parameters.K_S": "4 mg/L",
    "parameters.K_I": "500 mg/L",
    "parameters.K_m": "0.2 mg/L",
    "parameters.Y_S": 2.0,
    "parameters.D_S": "1e-4 m^2/d",
    "parameters.S_bulk": "100 mg/L",
    "parameters.maintenance": "0.005 1/h",
    "parameters.decay": "0.002 1/h",
    "parameters.release": 0.6,
    "parameters.f_O": 0.8,
    "parameters.f_S": 0.6,
    "parameters.k_linear": "0.001 1/h",
    "solutes.O2.film_diffusivity": "f_O * D_O",
    "solutes.S": {"diffusivity": "D_S", "film_diffusivity": "f_S * D_S", "bulk": "S_bulk"},
    "reactions.growth.rate": "mu_max * monod(O2, K_O) * haldane(S, K_S, K_I) * X",
    "reactions.growth.stoichiometry.S": "-Y_S",
    "reactions.upkeep": {"rate": "maintenance * monod(O2, K_m) * X", "stoichiometry": {"O2": -1}},
    "reactions.decay": {"rate": "decay * X", "stoichiometry": {"X": -1, "S": "release"}},
    "detachment.speed": "k_det * z^2 + k_linear * z",
    "run.duration": "470 h",
}
# A competition also has its sectors differentiated.
RIVAL = {
    "particulates.B.density": "rho",
    "reactions.rival": {"rate": "mu_max * monod(O2, K_O) * B", "stoichiometry": {"B": 1, "O2": "-Y_O"}},
}


def measure() -> list[tuple[str, str]]:
    hold_to_one_core()
    scenario = jf.load(growing_film(2, 12_000), RICHER)
    few, every = ["mu_max", "K_O", "Y_O", "k_det"], [name for name in scenario.values if name != "packing"]
    rows = _beside_the_run(scenario, [few, every]) + _beside_the_run(jf.load(scenario, RIVAL), [every])
    return [*rows, ("Peak memory of that process", f"{peak_gigabytes():.1f} GB")]


def _beside_the_run(scenario: jf.Scenario, choices: list[list[str]]) -> list[tuple[str, str]]:
    def biomass(parameters: dict[str, Array]) -> tuple[Array, tuple[Array, Array]]:
        result = jf.simulate(scenario, parameters)
        return result.series["biomass"].mean(), (result.state.steps, result.series["agents"].mean())

    given = [{name: scenario.parameters[name] for name in names} for names in choices]
    forward = timed(biomass, given[-1])
    steps, agents = forward.result[1]
    rows = [
        (
            f"A run of {steps:,} steps with {agents:,.0f} agents of {len(scenario.particulates)} species",
            f"{forward.running:.1f} s; compiling {forward.compiling:.0f} s",
        )
    ]
    for chosen in given:
        reverse = timed(jax.value_and_grad(biomass, has_aux=True), chosen)
        figure = f"{reverse.running / forward.running:.2f} runs; compiling {reverse.compiling:.0f} s"
        figure += f"; {reverse.memory / 1e9:.2f} GB of arrays"
        rows.append((f"Its reverse gradient, {len(chosen)} parameters", figure))
    return rows
