"""A close competition's gradient over the span of a central difference, which is its mean over that span."""

import functools
import math

from run import CASES, outputs

import jaxfilm as jf

CASE, SEEDS = CASES["rivals-faster"], 96
FACTORS = (0.85, math.sqrt(0.85 * 1.15), 1.15)  # of mu_max: evenly spaced in its logarithm


def main() -> None:
    own, gradients = jf.load(CASE.example, CASE.overrides).values["mu_max"], []
    for factor in FACTORS:
        scenario = jf.load(CASE.example, CASE.overrides | {"mu_max": f"{own * factor} 1/h"})
        check = jf.check_gradient(
            scenario, ["mu_max"], functools.partial(outputs, CASE), seeds=2, gradient_seeds=SEEDS
        )
        (row,) = (row for row in check.rows if row.output == "mass.X at 100 h")
        print(f"{factor:.2f} times mu_max: {row.gradient:.2f} ± {row.gradient_error:.2f}", flush=True)
        gradients.append(row.gradient)
    low, middle, high = gradients
    print(f"Mean by Simpson's rule: {(low + 4 * middle + high) / 6:.2f}")


if __name__ == "__main__":
    main()
