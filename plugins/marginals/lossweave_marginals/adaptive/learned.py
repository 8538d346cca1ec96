"""Normal priors as (mean, SD), learned by benchmarks/learn_priors.py from the 1988 panel."""

LEARNED = {
    "log_rate": (-0.35, 0.61),
    "rate_slope": (0.39, 0.35),
    "first_year": (-0.39, 0.39),
    "log_pattern_sd": (-1.2, 0.30),
    "log_cycle_sd": (-2.44, 0.70),
    "log_origin_sd": (-2.99, 0.70),
    "log_origin_speed_sd": (-2.85, 0.70),
    "log_calendar_speed_sd": (-2.85, 0.70),
    "log_noise": (-2.47, 0.69),
    "noise_power": (0.66, 0.12),
    "tail": (1.5, 1.0),
    "skew": (0.26, 0.30),
    "persistence": (0.20, 0.35),
}
