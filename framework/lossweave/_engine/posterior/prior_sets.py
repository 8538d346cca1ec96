"""Which prior each parameter gets: a named set, and any that the user gives by name."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from lossweave import priors as laws
from lossweave._base.arrays import Array, Index
from lossweave._base.constraints import Constraint, Correlation, Interval
from lossweave._base.errors import LossweaveError, check_choice
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.likelihood.space import Space
from lossweave._interfaces.parameter import Parameter
from lossweave.priors import Prior

Priors: TypeAlias = str | Mapping[str, Prior] | Sequence[str | Mapping[str, Prior]] | None
Assigned: TypeAlias = list[tuple[Prior, Index]]


def _default(parameter: Parameter) -> Prior:
    """Weakly informative, and measured in the parameter's own unit."""
    if parameter.prior is not None:
        return parameter.prior
    limits = parameter.constraint
    start = float(parameter.start.mean())
    lower, upper = limits.support
    unit = getattr(limits, "scale", 1.0)
    if upper < np.inf:
        return laws.Flat()
    reach = max(unit, float(np.abs(parameter.start - max(lower, start)).max()))
    if lower == -np.inf:
        return laws.Normal(start, 10 * reach)
    if lower == 0 and isinstance(limits, Interval) and not limits.closed:
        return laws.LogNormal(float(np.log(parameter.start).mean()), 2)
    return laws.StudentT(3, lower, 5 * reach, lower=lower)


def _conjugate(parameter: Parameter, dependence: bool) -> Prior:
    """The priors of Zhang and Dukic, equations 19, 20 and those after 28."""
    limits = parameter.constraint
    if parameter.role in ("sigma", "spread"):
        return laws.InverseGammaVariance(1e-3, 1e-3)
    if not isinstance(limits, Interval) or limits.upper < np.inf:
        return _default(parameter)
    if limits.lower == -np.inf:
        return laws.Uniform(-1000, 1000) if dependence else laws.Normal(0, 1000 * limits.scale)
    if dependence:
        return laws.Uniform(limits.lower, 100)
    return laws.LogNormal(0, 1000) if limits.lower == 0 and not limits.closed else laws.Flat()


def _in_set(name: str, parameter: Parameter, dependence: bool) -> Prior:
    if name == "conjugate":
        return _conjugate(parameter, dependence)
    return laws.Flat() if name == "flat" else _default(parameter)


@attrs.frozen
class _InverseWishart(Prior):
    """Identity scale and d + 1 degrees of freedom, as a density of d SDs and their correlations."""

    dimension: int

    def evaluate(self, values: Array) -> tuple[Array, Array]:
        d = self.dimension
        limits = Correlation(d)
        sds = values[:, :d]
        inverse, log_determinant = limits.invert(values[:, d:])
        walls = np.diagonal(inverse, axis1=1, axis2=2) / sds**2
        terms = -(d + 2) * np.log(sds) - walls / 2 - (d + 1) / d * log_determinant[:, None]
        by_matrix = inverse / sds[:, None] ** 2 @ inverse - 2 * (d + 1) * inverse
        return terms, np.hstack([(walls - d - 2) / sds, by_matrix[:, *limits.pairs]])


def split_priors(priors: Priors) -> tuple[str, dict[str, Prior]]:
    """The named set, and the priors given by parameter name."""
    name = "default"
    given: dict[str, Prior] = {}
    for choice in priors if isinstance(priors, list | tuple) else [priors or {}]:
        if isinstance(choice, Mapping):
            given |= choice
        else:
            check_choice("The set of priors", choice, ("default", "flat", "conjugate"))
            name = str(choice)
    for key, prior in given.items():
        if not isinstance(prior, Prior):
            raise LossweaveError(f"The prior for {key} must come from lw.priors, not be {prior!r}.")
    return name, given


def assign(likelihood: Likelihood, priors: Priors) -> tuple[Assigned, Space]:
    """Each prior with its columns, and the parameter space cut down to the priors' supports."""
    name, given = split_priors(priors)
    parameters = likelihood.parameters
    chosen: list[Prior | None] = []
    for block, parameter, _ in parameters.declared():
        own = None if parameter.spread else _in_set(name, parameter, block is parameters.dependence)
        chosen += [own] * parameter.size
    assigned = _inverse_wishart(likelihood, given) if name == "conjugate" else []
    for column in (column for _, columns in assigned for column in columns):
        chosen[column] = None
    for key, replacement in given.items():
        for column in np.flatnonzero(parameters.find(key)):
            chosen[column] = replacement
    parts: list[tuple[Constraint, Index]] = []
    shared: dict[Prior, list[int]] = {}
    for block, parameter, span in parameters.declared():
        label = f"{block.owner}.{parameter.name}"
        columns = np.r_[span]
        if parameter.spread and any(chosen[span]):
            raise LossweaveError(
                f"{label} is a random effect. "
                f"Set the prior of {block.owner}.{parameter.spread} instead."
            )
        limits = [_narrow(label, parameter.constraint, prior) for prior in chosen[span]]
        if parameter.constraint.elementwise:
            parts += zip(limits, columns[:, None], strict=True)
        else:
            parts.append((parameter.constraint, columns))
        if any(isinstance(prior, laws.LKJ) for prior in chosen[span]):
            whole = parameter.size == 1 or isinstance(parameter.constraint, Correlation)
            if not whole or len(set(chosen[span])) > 1:
                raise LossweaveError(f"LKJ is a prior for a whole correlation matrix, not {label}.")
            assigned.append((chosen[span.start] or laws.Flat(), columns))
            continue
        for column, prior in zip(columns, chosen[span], strict=True):
            if prior is not None and not isinstance(prior, laws.Flat):
                shared.setdefault(prior, []).append(column)
    return [*assigned, *_gathered(shared)], Space(parts)


@attrs.frozen(eq=False)
class _Normals(Prior):
    means: Array
    sds: Array

    def evaluate(self, values: Array) -> tuple[Array, Array]:
        scores = (values - self.means) / self.sds
        return -0.5 * scores**2, -scores / self.sds


def _gathered(shared: Mapping[Prior, list[int]]) -> Assigned:
    """The priors with their columns, and all the normal ones in a single array operation."""
    assigned: Assigned = []
    normal = []
    for prior, columns in shared.items():
        if type(prior) is laws.Normal:
            normal += [(column, prior.mean, prior.sd) for column in columns]
        else:
            assigned.append((prior, np.array(columns)))
    if normal:
        places, means, sds = np.transpose(normal)
        assigned.append((_Normals(means, sds), places.astype(int)))
    return assigned


def _narrow(label: str, constraint: Constraint, prior: Prior | None) -> Constraint:
    if prior is None or prior.support is None or prior.support == constraint.support:
        return constraint
    lower, upper = prior.support
    least, most = constraint.support
    if not least <= lower < upper <= most:
        raise LossweaveError(
            f"The prior {prior} reaches outside the support of {label}, which is {least:g} to "
            f"{most:g}. Choose one inside it; Normal and StudentT take lower= and upper=."
        )
    if not isinstance(constraint, Interval) or lower == -np.inf:
        raise LossweaveError(f"A prior for {label} must cover all of {least:g} to {most:g}.")
    return Interval(lower, upper, scale=constraint.scale)


def _inverse_wishart(likelihood: Likelihood, given: Mapping[str, Prior]) -> Assigned:
    roles = [(block.owner, p.role, span) for block, p, span in likelihood.parameters.declared()]
    matrices = [span for _, role, span in roles if role == "correlation"]
    if not matrices:
        return []
    sigmas = {owner: span.start for owner, role, span in roles if role == "sigma"}
    lacking = [
        f"{line.name!r} is {line.marginal}" for line in likelihood.lines if line.name not in sigmas
    ]
    if lacking or len(matrices) > 1:
        raise LossweaveError(
            "The conjugate set's inverse-Wishart prior is for one covariance matrix of normal or "
            f"lognormal errors, but {lacking[0] if lacking else 'there are several'}. "
            "Use the default priors."
        )
    columns = np.r_[[sigmas[line] for line in sorted(sigmas)], matrices[0]]
    for key in given:
        if likelihood.parameters.find(key)[columns].any():
            raise LossweaveError(f"{key} is part of the conjugate set's inverse-Wishart prior.")
    return [(_InverseWishart(len(sigmas)), columns)]
