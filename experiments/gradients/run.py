"""Gradients of runs with agents, beside central differences (+-15%) of their ensemble means."""

import argparse
import csv
import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path

from jax import Array

import jaxfilm as jf
from jaxfilm.inference.gradient_check import GradientCheck

FLAT = {
    "mu_max": "0.2 1/h",
    "rho": "50 g/L",
    "O2_bulk": "6 mg/L",
    "L_bl": "50 um",
    "k_det": "600 1/(m*h)",
    "agents.width": "320 um",
    "agents.grid_spacing": "20 um",
    "run.duration": "100 h",
    "run.save_every": "1 h",
}
# A slower species with a higher affinity for oxygen. Snug arrays make the many seeds cheaper.
RIVAL = FLAT | {
    "parameters.mu_B": "0.17 1/h",
    "parameters.K_B": "0.1 mg/L",
    "particulates.B.density": "rho",
    "reactions.rival": {"rate": "mu_B * monod(O2, K_B) * B", "stoichiometry": {"B": 1, "O2": "-Y_O"}},
    "agents.capacity": 896,
    "agents.height": "270 um",
}
STARVED = {"O2_bulk": "1 mg/L", "K_O": "1 mg/L"}
SHORT = {"run.duration": "33 h"}
PARAMETERS = ["mu_max", "K_O", "Y_O", "O2_bulk", "L_bl", "k_det"]
TOTALS, MASSES = ["biomass", "mean_thickness", "flux.O2"], ["mass.X", "mass.B"]


@dataclasses.dataclass(frozen=True)
class Case:
    example: str
    overrides: dict
    parameters: list[str]
    series: list[str]
    hours: Sequence[int]  # none stands for the mean over the run
    seeds: int
    gradient_seeds: int = 4


CASES = {
    "flat": Case("monod", FLAT, PARAMETERS, TOTALS, (10, 33, 100), 12),
    "starved": Case("monod", FLAT | STARVED, PARAMETERS, TOTALS, (10, 33, 100), 16),
    "flat-3d": Case(
        "monod",
        FLAT | SHORT | {"run.dim": 3, "agents.width": "100 um"},
        PARAMETERS,
        TOTALS,
        (33,),
        4,
        2,
    ),
    "rivals": Case("monod", RIVAL, PARAMETERS, MASSES, (10, 33, 100), 1600, 3072),
    "rivals-slower": Case(
        "monod",
        RIVAL | {"parameters.mu_B": "0.16 1/h", "parameters.K_B": "0.35 mg/L"},
        ["mu_max", "k_det"],
        MASSES,
        (10, 33, 100),
        256,
        256,
    ),
    "rivals-faster": Case(
        "monod",
        RIVAL | {"parameters.mu_B": "0.23 1/h", "parameters.K_B": "0.8 mg/L"},
        PARAMETERS,
        MASSES,
        (10, 33, 100),
        256,
        192,
    ),
    "rivals-starved": Case(
        "monod",
        RIVAL | STARVED | {"parameters.mu_B": "0.12 1/h", "parameters.K_B": "0.3 mg/L"},
        PARAMETERS,
        MASSES,
        (10, 33, 100),
        768,
        128,
    ),
    "rivals-mixed": Case(
        "monod", RIVAL | SHORT | {"inoculum.thickness": "150 um"}, PARAMETERS, MASSES, (10, 33), 128, 128
    ),
    "slime": Case(
        "phb-eps-constant",
        {"agents.width": "500 um", "inoculum.count": 30, "run.duration": "60 h", "run.save_every": "1 h"},
        ["mu_max", "rho_EPS", "k_det"],
        ["mass.H_EPS", "mass.EPS", "mass.H_PHB"],
        (60,),
        128,
        32,
    ),
    "rough": Case(
        "xavier2004",
        {"agents.width": "1000 um", "run.duration": "30 d"},
        ["k_det", "Y_O", "O2_bulk"],
        ["biomass", "production", "thickness", "sloughing", "porosity"],
        (),
        24,
        8,
    ),
}


def outputs(case: Case, result: jf.Result) -> dict[str, Array]:
    if not case.hours:
        return {f"mean {name}": result.series[name][1:].mean() for name in case.series}
    return {f"{name} at {hour} h": result.series[name][hour] for name in case.series for hour in case.hours}


def differences_in(table: Path) -> dict[tuple[str, str], dict[str, float]]:
    with table.open(newline="") as file:
        return {
            (row["output"], row["parameter"]): {
                name: float(row[name]) for name in row if "difference" in name
            }
            for row in csv.DictReader(file)
        }


def checked(name: str, keep_differences: bool) -> GradientCheck:
    case = CASES[name]
    kept = differences_in(Path(__file__).with_name(f"{name}.csv")) if keep_differences else {}
    check = jf.check_gradient(
        jf.load(case.example, case.overrides),
        case.parameters,
        functools.partial(outputs, case),
        seeds=2 if kept else case.seeds,
        gradient_seeds=case.gradient_seeds,
    )
    if not kept:
        return check
    return GradientCheck([dataclasses.replace(row, **kept[row.output, row.parameter]) for row in check.rows])


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent)
    parser.add_argument(
        "--keep-differences",
        action="store_true",
        help="take the differences from the tables beside this file",
    )
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.cases or CASES:
        check = checked(name, options.keep_differences)
        error = max(row.difference_error for row in check.rows)
        print(f"{name}: largest gap {check.largest_gap:.3f}, largest standard error {error:.3f}", flush=True)
        with (options.out / f"{name}.csv").open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(field.name for field in dataclasses.fields(check.rows[0]))
            for output, parameter, *figures in map(dataclasses.astuple, check.rows):
                writer.writerow([output, parameter, *(f"{figure:.3f}" for figure in figures)])


if __name__ == "__main__":
    main()
