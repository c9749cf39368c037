"""Skill scores of forecasts against climatology (Jin et al. 2023, equations 8 and 9)."""

import numpy as np

from rainscalegan.verification import ensembles, pointwise

SCORES = ("crps", "fair_crps", "mae")


def cell_scores(predictions: np.ndarray, targets: np.ndarray) -> dict[str, np.ndarray]:
    """Return each of `SCORES` for every cell, as (time, y, x).

    `crps` uses the empirical CDF of the members, as the paper does. It favours larger ensembles,
    which `fair_crps` does not. `mae` is averaged over the members, so it penalises any spread.
    """
    error = ensembles.mean(np.abs(predictions - targets))
    fair = pointwise.cell_crps(predictions, targets)
    # The two differ only in whether a member's zero distance to itself counts as spread.
    members = np.maximum(ensembles.sizes(predictions), 1).astype(error.dtype)
    return {"crps": fair + (error - fair) / members, "fair_crps": fair, "mae": error}


def skill(
    score: np.ndarray, reference: np.ndarray, axis: int | tuple[int, ...] | None = None
) -> np.ndarray:
    """1 − Σ score / Σ reference, over the values that both have. NaN where that sum is zero."""
    both = ~np.isnan(score + reference)
    own, other = (values.sum(axis, np.float64, where=both) for values in (score, reference))
    return 1 - pointwise.ratio(own, other)


def skill_by_lead(score: np.ndarray, reference: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Return the skill at each lead time, in ascending order of lead."""
    return np.array(
        [skill(score[leads == lead], reference[leads == lead]) for lead in np.unique(leads)]
    )
