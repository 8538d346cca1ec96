"""Learn the adaptive marginal's priors from the panel's complete squares, by empirical Bayes.

Each square is sampled once under a broad prior. Importance weights then give its posterior under
any other prior, so EM can find the normal prior that best describes any set of insurers. Prints
the table for `lossweave_marginals/adaptive/learned.py`, from all insurers.
"""

import warnings

import numpy as np
from joblib import Parallel, delayed
from panel import insurers
from scipy import special, stats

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
ROUNDS = 5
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
    """One parameter at a time. No SD may pass the broad one, or weights would be unstable."""
    laws = {}
    for (name, broad), values in zip(BROAD.items(), np.moveaxis(draws, 2, 0), strict=True):
        mean, sd = broad
        for _ in range(ROUNDS):
            weights = special.softmax(
                stats.norm.logpdf(values, mean, sd) - stats.norm.logpdf(values, *broad), axis=1
            )
            mean = np.average(values, weights=weights)
            sd = min(np.sqrt(np.average((values - mean) ** 2, weights=weights)), broad[1])
        laws[name] = round(float(mean), 2), round(float(sd), 2)
    return laws


if __name__ == "__main__":
    for item in learn(np.concatenate(list(posteriors(insurers()).values()))).items():
        print('    "{}": {},'.format(*item))
