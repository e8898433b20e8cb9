"""The bias that estimated effects cause in the slopes of logit and probit, and its removal.

Each effect is estimated with an error, and the slopes' score is not linear in that error. So the
score has a mean, to which each group adds a term (Fernández-Val and Weidner 2016).
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from statsmodels.genmod.families import Binomial, links

from ..._errors import PanelCovError
from ..._linalg import gram_root
from ..._types import Floats
from ...meat.groups import Groups
from ..absorption.slopes import reciprocal
from ..rows.blocks import Block, View
from .glm import GLMFit
from .likelihood import Likelihood
from .newton import Point, Working, newton_steps
from .solution import Solution
from .triangle import Triangle


class NoCorrectionError(PanelCovError):
    """The formula for the bias does not cover this model."""


def require_logit_or_probit(family: Any) -> None:
    """Refuse the families and links that have no correction."""
    if not isinstance(family, Binomial) or type(family.link) not in (links.Logit, links.Probit):
        raise NoCorrectionError(
            "bias_correction is for logit and probit, "
            f"not the {type(family).__name__} family with the {type(family.link).__name__} link. "
            "Pass family=sm.families.Binomial(), or leave bias_correction out."
        )


def estimated_bias(fit: GLMFit, draws: Floats | None = None) -> Floats:
    """Return the leading term of the slopes' bias.

    `draws` says how often a bootstrap has drawn each row. Groups that are drawn whole stand for
    that many groups, each with the bias of one.
    """
    require_logit_or_probit(fit.point.model.family)
    sets = fit.absorber.rank.used
    if len(sets) > 2 or any(fit.rows.effects[j].slopes is not None for j in sets):
        raise NoCorrectionError(
            "bias_correction is for one or two sets of effects without varying slopes. "
            "Write the others as regressors, such as C(region), or leave bias_correction out."
        )
    assert fit.step.sweep is not None
    sums = partial(_group_sums, fit.step.sweep.view, fit.point, sets, _weights_are_trials(fit))
    mean_score = np.zeros(len(fit.solution.params))
    for j, by_group in zip(sets, fit.rows.total(sums, "Estimating the bias"), strict=True):
        information, score_variance, comovement, curvature = by_group
        inverse = reciprocal(information)[:, None]
        effect_variance = score_variance[:, None] * inverse**2
        terms = comovement * inverse + curvature * effect_variance / 2
        mean_score += _copies(fit.rows.effects[j].groups, draws) @ terms
    return fit.solution.bread @ mean_score


class CorrectedFit(GLMFit):
    """A fit at given slopes, with the effects that maximise the likelihood there."""

    @classmethod
    def of(cls, fit: GLMFit, bias: Floats) -> CorrectedFit:
        """Subtract the bias from the slopes, and estimate the effects anew."""
        assert fit.step.sweep is not None
        model, params = fit.point.model, fit.point.params.copy()
        params[model.kept] -= bias
        pairs = zip(fit.point.effects, fit.step.sweep.effects, strict=True)
        guess = [effects + of_columns[:, 1:] @ bias for effects, of_columns in pairs]
        fixed_slopes = Point(replace(model, kept=[]), params, guess)
        start = [np.zeros((len(one), 1)) for one in guess]
        for step in newton_steps(fit.rows, fit.absorber, fixed_slopes, start):
            point = replace(step.new, model=model)
        effects = fit.absorber.estimate(Working(point, None), Triangle.of)
        sweep = fit.absorber.remove(effects, Triangle.of)
        solution = replace(
            fit.solution,
            params=params[model.kept],
            bread=gram_root(sweep.after.columns[:, 1:]).inverse,
            effects=fit.absorber.basis.to_user_basis(point.effects),
        )
        return cls(fit.rows, solution, replace(step, new=point, sweep=sweep), fit.problem)

    def in_memory(self) -> Solution:
        """Centre the scores, which away from the maximum have the bias for their mean."""
        own = super().in_memory()
        step_to_maximum = own.bread @ (own.weighted_residuals @ own.design)
        return replace(own, residuals=own.residuals - own.design @ step_to_maximum)


def _weights_are_trials(fit: GLMFit) -> bool:
    """Tell shares of successes from binary outcomes, whose variance no weight can change."""
    shares, not_counts = fit.rows.total(_count_shares, "Checking the outcome")
    if not_counts:
        raise NoCorrectionError(
            "bias_correction needs the outcome's variance, and this one is a fraction. "
            "Use an outcome of 0 and 1, or pass the number of trials as var_weights."
        )
    return bool(shares)


def _count_shares(block: Block) -> list[int]:
    outcome = block.table[:, 0]
    is_share = (outcome > 0) & (outcome < 1)
    successes = outcome[is_share] * (1 if block.weights is None else block.weights[is_share])
    return [len(successes), int(np.sum(~np.isclose(successes, np.round(successes))))]


def _group_sums(
    swept: View, point: Point, sets: list[int], are_trials: bool, block: Block
) -> list[list[Floats]]:
    """Return four sums for each group of each set.

    They are its effect's information and the variance of its score; the covariance of that score
    with the derivative of the slopes' score by the effect; and the mean second derivative.
    """
    family, eta, design = point.model.family, point.eta(block), swept(block)[0][:, 1:]
    # With the density f and the probability p, a row's score is h·(y − p), for h = f / (p(1 − p)).
    if_one, information, _ = Likelihood.of(family, np.ones(len(eta)), None).derivatives(eta)
    if_zero = Likelihood.of(family, np.zeros(len(eta)), None).derivatives(eta).scores
    f_growth = -eta if type(family.link) is links.Probit else -np.tanh(eta / 2)  # f′/f
    h_growth = f_growth - if_one - if_zero  # h′/h
    if block.prior_weights is not None:
        information = information * block.prior_weights
    variance = information if are_trials or block.weights is None else information * block.weights
    return [
        [
            groups.sum(information),
            groups.sum(variance),
            groups.sum(design, variance * h_growth),
            groups.sum(design, -information * (2 * h_growth + f_growth)),
        ]
        for groups in (block.effects[j].groups for j in sets)
    ]


def _copies(groups: Groups, draws: Floats | None) -> Floats:
    """Return how many groups each one stands for."""
    copies = np.ones(groups.size)
    if draws is None:
        return copies
    copies[groups.codes] = draws
    return copies if np.allclose(copies[groups.codes], draws) else np.ones(groups.size)
