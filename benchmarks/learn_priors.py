"""Learn the adaptive marginal's priors from the panel's complete squares, by empirical Bayes.

Each square is sampled under a broad prior. The new prior has the mean and SD of all those draws,
which is one step of EM. It stops there, part of the way to the panel's own best prior, because it
is to serve other decades. Prints the table for `lossweave_marginals/adaptive/learned.py`.
"""

import warnings

import numpy as np
from joblib import Parallel, delayed
from panel import insurers

import lossweave as lw

# Round numbers for the mean and SD, wide enough to cover every line of the panel.
BROAD = {
    "log_rate": (-0.5, 0.75),
    "rate_slope": (0.25, 0.5),
    "first_year": (-0.25, 0.5),
    "log_pattern_sd": (-1.25, 0.4),
    "log_cycle_sd": (-2.5, 0.75),
    "log_origin_sd": (-3.0, 0.75),
    "log_origin_speed_sd": (-2.75, 0.75),
    "log_calendar_speed_sd": (-2.75, 0.75),
    "log_noise": (-2.5, 0.75),
    "noise_power": (0.7, 0.15),
    "tail": (1.0, 1.0),
    "skew": (0.25, 0.35),
    "persistence": (0.2, 0.35),
}
Laws = dict[str, tuple[float, float]]


def as_priors(laws: Laws) -> dict[str, lw.priors.Prior]:
    return {f"*.{name}": lw.priors.Normal(*law) for name, law in laws.items()}


def sample(square: lw.Portfolio) -> np.ndarray:
    warnings.simplefilter("ignore", lw.LossweaveWarning)
    sampler = lw.Sampler(chains=12, draws=60, warm_up=50, budget=60)
    draws = (
        lw.Model("adaptive").fit(square, "bayes", priors=as_priors(BROAD), sampler=sampler).draws
    )
    return draws[[f"{square.lines[0]}.{name}" for name in BROAD]].to_numpy()


def posteriors(panel: dict[int, lw.Portfolio]) -> dict[int, np.ndarray]:
    """For each insurer: draws (lines, draws, parameters)."""
    squares = [(code, each.select(line)) for code, each in panel.items() for line in each.lines]
    found = Parallel(-1)(delayed(sample)(square) for _, square in squares)
    return {
        code: np.array([d for (c, _), d in zip(squares, found, strict=True) if c == code])
        for code in panel
    }


def learn(draws: np.ndarray) -> Laws:
    """The draws' mean and SD for each parameter. No SD may pass the broad one."""
    means, sds = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1))
    return {
        name: (round(float(mean), 2), round(min(float(sd), broad[1]), 2))
        for (name, broad), mean, sd in zip(BROAD.items(), means, sds, strict=True)
    }


if __name__ == "__main__":
    for item in learn(np.concatenate(list(posteriors(insurers()).values()))).items():
        print('    "{}": {},'.format(*item))
