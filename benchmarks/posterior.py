"""Effective draws a second on the two-line Clayton posterior, beside NumPyro's NUTS."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from arviz_stats.base import array_stats
from measure import report, timed
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

import lossweave as lw

numpyro.enable_x64()
numpyro.set_host_device_count(2)

PORTFOLIO = lw.datasets.load("penn_national").select(["personal_auto", "commercial_auto"])
TABLE = PORTFOLIO.to_frame()
LOGS = np.log(TABLE.incremental.to_numpy().reshape(2, 55))
DESIGN = np.column_stack(
    [np.ones(55), np.eye(10)[TABLE.origin[:55] - 1988, 1:], np.eye(10)[TABLE.lag[:55] - 1, 1:]]
)


def their_model() -> None:
    beta = numpyro.sample("beta", distributions.Normal(0, 1000).expand((2, 19)))
    variance = numpyro.sample("variance", distributions.InverseGamma(1e-3, 1e-3).expand((2, 1)))
    theta = numpyro.sample("theta", distributions.Uniform(0, 100))
    scores = (LOGS - beta @ DESIGN.T) / jnp.sqrt(variance)
    log_u = jax.scipy.special.log_ndtr(scores)
    base = jnp.log1p(jnp.expm1(-theta * log_u).sum(axis=0))
    copula = jnp.log1p(theta) - (1 + theta) * log_u.sum(axis=0) - (2 + 1 / theta) * base
    numpyro.factor("loglik", copula.sum() - (scores**2 + jnp.log(variance)).sum() / 2)


def main() -> None:
    model = lw.Model("cross_classified(use_exposure=false)", "pairwise(clayton)")
    ours, fit = timed(lambda: model.fit(PORTFOLIO, "bayes", priors="conjugate"), 1)
    nuts = MCMC(
        NUTS(their_model), num_warmup=1000, num_samples=4000, num_chains=2, progress_bar=False
    )
    compiling: list[float] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: (
            compiling.append(seconds) if "backend_compile" in event or "to_mlir" in event else None
        )
    )

    def run() -> dict[str, np.ndarray]:
        nuts.run(jax.random.key(0))
        return {name: np.asarray(each) for name, each in nuts.get_samples(True).items()}

    theirs, draws = timed(run, 1)
    stacked = np.concatenate([each.reshape(2, 4000, -1) for each in draws.values()], axis=2)
    their_ess, our_ess = array_stats.ess(np.moveaxis(stacked, 2, 0)).min(), fit.parameters.ess.min()
    assert abs(np.median(draws["theta"]) - fit.dependence["theta"]) < 0.1 * draws["theta"].std()
    rate, their_rate = our_ess / ours, their_ess / theirs
    figure = f"{rate:,.0f} a second, NumPyro {their_rate:,.0f}, {rate / their_rate:.1f} times"
    report("Least effective draws", figure, "15 times", rate >= 15 * their_rate)
    report(
        "Without NumPyro's compilation", f"{rate * (theirs - sum(compiling)) / their_ess:.1f} times"
    )


if __name__ == "__main__":
    main()
