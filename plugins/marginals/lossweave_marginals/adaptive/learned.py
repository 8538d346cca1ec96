"""Normal priors as (mean, SD), learned by benchmarks/learn_priors.py from the 1988 panel."""

LEARNED = {
    "log_rate": (-0.43, 0.57),
    "rate_slope": (0.36, 0.47),
    "first_year": (-0.25, 0.44),
    "log_pattern_sd": (-1.26, 0.4),
    "log_cycle_sd": (-2.48, 0.75),
    "log_origin_sd": (-3.06, 0.75),
    "log_origin_speed_sd": (-2.35, 0.75),
    "log_calendar_speed_sd": (-2.45, 0.75),
    "log_noise": (-2.4, 0.73),
    "noise_power": (0.67, 0.14),
    "tail": (1.69, 1.0),
    "skew": (0.31, 0.31),
    "persistence": (0.09, 0.19),
}
