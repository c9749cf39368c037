"""Skill scores of forecasts against climatology (Jin et al. 2023, equations 8 and 9)."""

import numpy as np

from rainscalegan.verification import pointwise

SCORES = ("crps", "fair_crps", "mae")


def cell_scores(predictions: np.ndarray, targets: np.ndarray) -> dict[str, np.ndarray]:
    """(time, y, x) for each of `SCORES`.

    `crps` is the paper's, of the members' own CDF. It favours the larger of two ensembles, which
    `fair_crps` does not. `mae` is the members' mean, and favours an ensemble without spread.
    """
    error = np.abs(predictions - targets).mean(axis=0)
    fair = pointwise.cell_crps(predictions, targets)
    # The two differ only in whether a member's zero distance to itself counts as spread.
    return {"crps": fair + (error - fair) / len(predictions), "fair_crps": fair, "mae": error}


def skill(
    score: np.ndarray, reference: np.ndarray, axis: int | tuple[int, ...] | None = None
) -> np.ndarray:
    """1 − Σ score / Σ reference, over the values that both have. NaN where that sum is zero."""
    both = ~np.isnan(score + reference)
    own, other = (values.sum(axis, np.float64, where=both) for values in (score, reference))
    return 1 - pointwise.ratio(own, other)


def skill_by_lead(score: np.ndarray, reference: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """One for each distinct lead, in ascending order."""
    return np.array(
        [skill(score[leads == lead], reference[leads == lead]) for lead in np.unique(leads)]
    )
