"""Training one network, by a proper score of what it forecasts."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax

from blend.examples import Example
from lossweave_marginals.blend.network import (
    OUTPUTS,
    early_share,
    error,
    outputs,
    weights_and_errors,
)

HIDDEN = 48, 32
STEPS = 1200
BATCH = 128
DRAWS = 16
# Inputs are shaken by this many SDs, so that a network cannot know a line by heart.
JITTER = 0.35
DECAY = 0.05
# Misses beyond this many typical errors count only as their logarithm.
LARGE_MISS = 10.0


def forecasts(raw: jax.Array, examples: Example, scores: jax.Array) -> list[jax.Array]:
    """Draws of each cohort's later payments in all and next year, (draws, examples, cohorts)."""
    weighting = weights_and_errors(raw, examples.features, jnp)
    common, single, timing = scores[0, ..., :1], scores[1], scores[2]
    errors = weighting.common * error(common, weighting.common_skew, weighting.common_tail, jnp)
    errors += weighting.single * error(single, weighting.single_skew, weighting.single_tail, jnp)
    share = examples.early_share
    moved = weighting.timing * jnp.sqrt(jnp.maximum(share * (1 - share), 0)) * timing
    in_all = (weighting.weights * examples.features.unpaid).sum(axis=-1) + errors
    next_year = (weighting.weights * examples.next_year).sum(axis=-1)
    return [in_all, next_year + early_share(share, weighting.early) * errors + moved]


def _score(draws: jax.Array, outcomes: jax.Array, unit: jax.Array) -> jax.Array:
    """Bolin and Wallin's scaled kernel score, under which a smooth line counts as a rough one."""

    def apart(gaps: jax.Array) -> jax.Array:
        return jnp.log1p((jnp.abs(gaps) + 0.01 * unit) / (LARGE_MISS * unit)).mean(axis=0)

    spread = apart(draws[1:] - draws[:-1])
    return apart(draws - outcomes) / spread + jnp.log(spread) / 2


def _loss(trained: dict, fixed: dict, batch: Example, scores: jax.Array) -> jax.Array:
    raw = outputs(trained | fixed, batch.features.inputs, jnp)
    units = batch.features.scales[..., 0]
    shares = jnp.sqrt(units) / jnp.sqrt(units).sum(axis=1, keepdims=True)
    loss = 0.0
    for k, draws in enumerate(forecasts(raw, batch, scores)):
        outcomes = batch.outcomes[..., k]
        of_lines = _score(draws.sum(axis=2), outcomes.sum(axis=1), 1.0)
        of_cohorts = (shares * _score(draws, outcomes, units + 1e-6)).sum(axis=1)
        loss += (1.0, 0.3)[k] * (of_lines + of_cohorts).mean()
    return loss


@partial(jax.jit, static_argnames="optimizer")
def _step(trained, state, fixed, batch, scores, optimizer):
    updates, state = optimizer.update(
        jax.grad(_loss)(trained, fixed, batch, scores), state, trained
    )
    return optax.apply_updates(trained, updates), state


OPTIMIZER = optax.chain(
    optax.clip_by_global_norm(1.0),
    optax.adamw(optax.cosine_decay_schedule(4e-3, STEPS), weight_decay=DECAY),
)


def input_ranges(examples: Example) -> dict[str, np.ndarray]:
    """What the inputs of open cohorts were like in training."""
    inputs = examples.features.inputs[examples.features.scales[..., 0] > 0]
    low, high = np.quantile(inputs, [0.0005, 0.9995], axis=0).astype(np.float32)
    inputs = np.clip(inputs, low, high)
    return {"low": low, "high": high, "centre": inputs.mean(axis=0), "sd": inputs.std(axis=0)}


def train(examples: Example, chances: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    """One network, from examples that are drawn in proportion to `chances`."""
    rng = np.random.default_rng(seed)
    fixed = input_ranges(jax.tree.map(lambda array: array[chances > 0], examples))
    sizes = [examples.features.inputs.shape[-1], *HIDDEN, examples.next_year.shape[-1] + OUTPUTS]
    trained = {}
    for k, name in enumerate(("first", "second", "last")):
        sd = (0.5, 1.0, 0.1)[k] / np.sqrt(sizes[k])
        trained[name] = jnp.asarray(rng.normal(0, sd, sizes[k : k + 2]))
        trained[f"{name}_bias"] = jnp.zeros(sizes[k + 1])
    state = OPTIMIZER.init(trained)
    # Most examples have ten cohorts at most, and a batch of those need not carry the padding.
    long = examples.features.scales[:, 10:].any(axis=(1, 2))
    pools = [(long, slice(None)), (~long, slice(10))]
    odds = np.array([chances @ rows for rows, _ in pools]) / chances.sum()
    for _ in range(STEPS):
        rows, cohorts = pools[rng.choice(2, p=odds)]
        chosen = rng.choice(len(chances), BATCH, p=chances * rows / (chances @ rows))
        batch = jax.tree.map(lambda array, at=(chosen, cohorts): array[at], examples)
        inputs = batch.features.inputs
        inputs += JITTER * fixed["sd"] * rng.standard_normal(inputs[:, :1].shape, dtype=np.float32)
        scores = rng.standard_normal((3, DRAWS, *batch.early_share.shape), dtype=np.float32)
        trained, state = _step(trained, state, fixed, batch, scores, OPTIMIZER)
    return jax.tree.map(np.asarray, trained | fixed)
