"""Normal priors as (mean, SD), learned by benchmarks/learn_priors.py from the 1988 panel."""

LEARNED = {
    "log_rate": (-0.42, 0.6),
    "rate_slope": (0.36, 0.47),
    "first_year": (-0.25, 0.44),
    "log_pattern_sd": (-1.26, 0.4),
    "log_cycle_sd": (-2.46, 0.75),
    "log_origin_sd": (-3.04, 0.75),
    "log_origin_speed_sd": (-2.33, 0.75),
    "log_calendar_speed_sd": (-2.4, 0.75),
    "log_noise": (-2.27, 0.75),
    "noise_power": (0.66, 0.15),
    "tail": (1.67, 1.0),
    "skew": (0.31, 0.31),
    "persistence": (0.21, 0.35),
}
