"""Scores of downscaled rain, one function each. `evaluate` reports them all with the same code.

`targets` is the truth, with the dimensions (time, y, x). `predictions` is an ensemble,
(member, time, y, x), or a single series, (time, y, x). In the formulas, y is the truth,
x₁ … x_M are the M members, and a mean runs over all cells and times.

Two xarray fields of rain are paired by coordinate and converted to the units of `targets`, so the
truth may cover a larger area or a longer period. Other arrays are paired by position, and their
shapes must agree. To score a variable other than rain, pass its `.values`. A cell that is NaN in
the truth or in every member is left out on both sides. A cell that lacks only some members is
scored on the others, and weighs as much as any other cell.

These functions load their arguments into memory. Use `evaluate` for fields that do not fit.
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rainscalegan.io.reader import as_field
from rainscalegan.utils.errors import InputError, require_seed, require_whole_number
from rainscalegan.verification import (
    ensembles,
    fractions,
    order_statistics,
    pointwise,
    spectra,
    structure,
    summary,
)
from rainscalegan.verification.pairing import pair, without
from rainscalegan.verification.summary import STATISTICS

__all__ = [
    "bias",
    "crps",
    "density",
    "fss",
    "lsd",
    "mae",
    "map_rmse",
    "quantiles",
    "radial_spectrum",
    "rank_histogram",
    "rmse",
    "spread_skill",
    "statistic_map",
]

_SHAPES = "(time, y, x) or (member, time, y, x)"


def rmse(predictions: ArrayLike, targets: ArrayLike) -> float:
    """Compute the root mean square error of the members, not of the ensemble mean.

    RMSE = √mean((xᵢ − y)²), where the mean also runs over the members.

    Args:
        predictions: the ensemble, (member, time, y, x), or one series, (time, y, x).
        targets: the truth, (time, y, x).

    Returns:
        The error in the units of `targets`. The best value is 0.

    Raises:
        InputError: if the two cannot be paired, or have no valid cell in common.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> targets = np.zeros((1, 2, 2))
        >>> scores.rmse(np.stack([targets + 1, targets + 7]), targets)
        5.0
    """
    return pointwise.rmse(*_as_pair(predictions, targets))


def mae(predictions: ArrayLike, targets: ArrayLike) -> float:
    """Compute the mean absolute error of the members, not of the ensemble mean.

    MAE = mean|xᵢ − y|, where the mean also runs over the members.

    Args:
        predictions: the ensemble, (member, time, y, x), or one series, (time, y, x).
        targets: the truth, (time, y, x).

    Returns:
        The error in the units of `targets`. The best value is 0.

    Raises:
        InputError: if the two cannot be paired, or have no valid cell in common.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> targets = np.full((1, 2, 2), 2.0)
        >>> scores.mae(np.stack([targets - 1, targets + 3]), targets)
        2.0
    """
    return pointwise.mae(*_as_pair(predictions, targets))


def bias(predictions: ArrayLike, targets: ArrayLike) -> float:
    """Compute the mean error, which is positive if the predictions are too wet.

    Bias = mean(xᵢ − y), where the mean also runs over the members.

    Args:
        predictions: the ensemble, (member, time, y, x), or one series, (time, y, x).
        targets: the truth, (time, y, x).

    Returns:
        The bias in the units of `targets`. The best value is 0.

    Raises:
        InputError: if the two cannot be paired, or have no valid cell in common.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> targets = np.full((1, 2, 2), 2.0)
        >>> scores.bias(np.stack([targets - 1, targets + 3]), targets)
        1.0
    """
    return pointwise.bias(*_as_pair(predictions, targets))


def crps(predictions: ArrayLike, targets: ArrayLike) -> float:
    """Compute the fair continuous ranked probability score (Ferro 2014, doi:10.1002/qj.2270).

    CRPS = mean(Σᵢ|xᵢ − y| / M − ΣᵢΣⱼ|xᵢ − xⱼ| / (2M(M − 1))).

    The fair form does not favour larger ensembles. For one member it is the mean absolute error.

    Args:
        predictions: the ensemble, (member, time, y, x), or one series, (time, y, x).
        targets: the truth, (time, y, x).

    Returns:
        The score in the units of `targets`. The best value is 0.

    Raises:
        InputError: if the two cannot be paired, or have no valid cell in common.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> targets = np.zeros((1, 2, 2))
        >>> scores.crps(np.stack([targets + 1, targets + 3]), targets)
        1.0
    """
    return pointwise.crps(*_as_pair(predictions, targets))


def spread_skill(predictions: ArrayLike, targets: ArrayLike) -> float:
    """Compute the ratio of the ensemble's spread to the error of its mean (Fortin et al. 2014).

    Ratio = √((M + 1)/M × mean(s²) / mean((x̄ − y)²)), where x̄ is the mean of the members and s²
    is their unbiased variance.

    Args:
        predictions: the ensemble, (member, time, y, x).
        targets: the truth, (time, y, x).

    Returns:
        1 for a calibrated ensemble, and less if it is too narrow. NaN if there is only one
        member, or if the ensemble mean has no error.

    Raises:
        InputError: if the two cannot be paired, or have no valid cell in common.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> draws = np.random.default_rng(0).normal(size=(5, 20, 16, 16))
        >>> round(scores.spread_skill(draws[1:], draws[0]), 1)
        1.0
    """
    return pointwise.spread_skill(*_as_pair(predictions, targets))


def rank_histogram(predictions: ArrayLike, targets: ArrayLike, *, seed: int = 0) -> np.ndarray:
    """Count how often the truth takes each rank among the members (Hamill 2001).

    The rank is the number of members below the truth. Ties, which are common in dry cells, are
    broken at random. A calibrated ensemble gives a flat histogram, and a narrow one gives a U.

    Args:
        predictions: the ensemble, (member, time, y, x), or one series, (time, y, x).
        targets: the truth, (time, y, x).
        seed: the seed of the random numbers that break ties.

    Returns:
        The share of cells at each of the ranks 0 … M. The shares add up to 1.

    Raises:
        InputError: if the two cannot be paired or have no valid cell in common, or if the seed is
            not a whole number from 0 to 2³¹ − 1.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> targets = np.array([[[0.0, 2.0], [4.0, 5.0]]])
        >>> predictions = np.stack([np.full((1, 2, 2), 1.0), np.full((1, 2, 2), 3.0)])
        >>> scores.rank_histogram(predictions, targets).tolist()
        [0.25, 0.25, 0.5]
    """
    require_seed(seed)
    return pointwise.rank_histogram(*_as_pair(predictions, targets), seed=seed)


def fss(predictions: ArrayLike, targets: ArrayLike, *, threshold: float, window: int = 5) -> float:
    """Compute the fractions skill score (Roberts and Lean 2008, doi:10.1175/2007MWR2123.1).

    FSS = 1 − Σ(p − t)² / Σ(p² + t²), where p and t are the fractions of a window's cells that
    reach the threshold in a member and in the truth. The sums run over members, times and all
    windows that lie wholly inside the grid. Missing cells count as below the threshold.

    Args:
        predictions: the ensemble, (member, time, y, x), or one series, (time, y, x).
        targets: the truth, (time, y, x).
        threshold: the lowest value that counts as an event, in the units of `targets`.
        window: the side of the square window, in cells.

    Returns:
        A score from 0 to 1, where 1 is best. NaN if neither side reaches the threshold.

    Raises:
        InputError: if the two cannot be paired or have no valid cell in common, if the threshold
            is not a finite number, or if the window does not fit in the grid.

    Example:
        A shower that is one cell out of place has skill only in a wider window.

        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> targets = np.array([[[5.0, 0.0], [0.0, 0.0]]])
        >>> predictions = np.array([[[0.0, 5.0], [0.0, 0.0]]])
        >>> [scores.fss(predictions, targets, threshold=1, window=side) for side in (1, 2)]
        [0.0, 1.0]
    """
    level = _as_numbers(threshold, "threshold")
    if level.ndim or np.isnan(level):
        raise InputError(f"threshold must be one finite number, not {threshold!r}.")
    members, truth = _as_pair(predictions, targets)
    require_whole_number("window", window, 1, min(truth.shape[1:]))
    sums = fractions.fss_sums(members, truth, thresholds=[float(level)], windows=[window])
    return fractions.mean_fss(sums)


def radial_spectrum(fields: ArrayLike) -> np.ndarray:
    """Compute the radial power spectrum, averaged over all members and times.

    P(k) = 2πk × mean|F / n|², where F is the Fourier transform of a field of n cells, and the mean
    runs over the coefficients whose wavenumber rounds to k (Iotti et al. 2025). No window is
    applied. Missing fields are left out, a hole in one member is filled from another, and cells
    that no member has count as zero.

    Args:
        fields: a series, (time, y, x), or an ensemble, (member, time, y, x).

    Returns:
        The power at k = 1 … N/2 cycles along the grid's longer side, which has N cells. Its units
        are those of `fields`, squared.

    Raises:
        InputError: if `fields` has other dimensions, or no valid cell.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> three_waves = np.tile(1 + np.cos(2 * np.pi * 3 * np.arange(16) / 16), (1, 16, 1))
        >>> power = scores.radial_spectrum(three_waves)
        >>> len(power), int(power.argmax()) + 1
        (8, 3)
    """
    return spectra.ensemble_spectrum(_as_ensemble(fields))


def lsd(predictions: ArrayLike, targets: ArrayLike) -> float:
    """Compute the log-spectral distance between the two radial spectra (Iotti et al. 2025).

    LSD = √(mean over k of (10 log₁₀(Pₓ(k) / Pᵧ(k)))²), where P is the `radial_spectrum`.
    Wavenumbers at which the truth has no power are left out, and the ratio is at least −100 dB.

    Args:
        predictions: the ensemble, (member, time, y, x), or one series, (time, y, x).
        targets: the truth, (time, y, x).

    Returns:
        The distance in decibels. The best value is 0. NaN if the truth is dry everywhere.

    Raises:
        InputError: if the two cannot be paired, or have no valid cell in common.

    Example:
        Ten times the rain has a hundred times the power.

        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> targets = np.random.default_rng(0).exponential(size=(4, 16, 16))
        >>> round(scores.lsd(10 * targets, targets), 3)
        20.0
    """
    return summary.lsd(*_as_pair(predictions, targets))


def statistic_map(fields: ArrayLike, *, statistic: str) -> xr.DataArray:
    """Compute a statistic over time at each grid point, leaving out missing values.

    Args:
        fields: a series, (time, y, x), or an ensemble, (member, time, y, x).
        statistic: "mean", "std" for the standard deviation with divisor n, or "p95" or "p99" for
            a percentile, which is interpolated linearly.

    Returns:
        A (y, x) map, or (member, y, x) for an ensemble. It keeps the coordinates and attributes of
        an xarray field.

    Raises:
        InputError: if the statistic is unknown, or `fields` has other dimensions or no valid cell.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> two_days = np.array([[[0.0, 2.0]], [[4.0, 2.0]]])
        >>> scores.statistic_map(two_days, statistic="std").values.tolist()
        [[2.0, 0.0]]
    """
    index = _statistic_index(statistic)
    maps = summary.stacked_maps(_as_ensemble(fields))[:, index]
    maps = maps if np.ndim(fields) == 4 else maps[0]
    if isinstance(fields, xr.DataArray):
        return fields.isel(time=0, drop=True).copy(data=maps)
    return xr.DataArray(maps, dims=("member", "y", "x")[-maps.ndim :])


def map_rmse(predictions: ArrayLike, targets: ArrayLike, *, statistic: str) -> float:
    """Compute the RMSE of a statistic's map against the true map (Iotti et al. 2025).

    RMSE = √mean((S(xᵢ) − S(y))²), where S is the `statistic_map`, and the mean runs over members
    and grid points. `evaluate` reports it as `mean_rmse`, `std_rmse`, `p95_rmse` and `p99_rmse`.

    Args:
        predictions: the ensemble, (member, time, y, x), or one series, (time, y, x).
        targets: the truth, (time, y, x).
        statistic: "mean", "std", "p95" or "p99".

    Returns:
        The error in the units of `targets`. The best value is 0.

    Raises:
        InputError: if the statistic is unknown, or the two cannot be paired or have no valid cell
            in common.

    Example:
        The right rain on the wrong days has the right climatology.

        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> targets = np.array([[[0.0, 2.0]], [[4.0, 2.0]]])
        >>> scores.map_rmse(targets[::-1], targets, statistic="mean")
        0.0
    """
    index = _statistic_index(statistic)
    squares = summary.squared_map_errors(*_as_pair(predictions, targets))
    return float(np.sqrt(pointwise.mean_of(squares[index])))


def quantiles(fields: ArrayLike, *, probabilities: ArrayLike) -> np.ndarray:
    """Compute quantiles of all valid cells, dry ones included, pooled over members and times.

    The values are rounded to float32, and the quantiles are interpolated linearly between them.

    Args:
        fields: a series, (time, y, x), or an ensemble, (member, time, y, x).
        probabilities: a list of numbers from 0 to 1.

    Returns:
        One quantile for each probability, in the units of `fields`.

    Raises:
        InputError: if a probability is out of range, or `fields` has other dimensions or no valid
            cell.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> scores.quantiles(np.arange(9).reshape(1, 3, 3), probabilities=[0.5, 1]).tolist()
        [4.0, 8.0]
    """
    shares = _as_numbers(probabilities, "probabilities").astype(float)
    if shares.ndim != 1 or not shares.size or not ((shares >= 0) & (shares <= 1)).all():
        raise InputError(
            f"probabilities must be a list of numbers from 0 to 1, not {probabilities!r}."
        )
    members = _as_ensemble(fields)
    return order_statistics.quantiles(members, shares, is_ragged=ensembles.is_ragged(members))


def density(fields: ArrayLike, *, edges: ArrayLike) -> np.ndarray:
    """Compute the probability density of the values, pooled over members and times.

    Density = cells in the bin / (width of the bin × all valid cells). Cells outside the bins count
    in the total, so bins that leave out dry cells integrate to the wet fraction.

    Args:
        fields: a series, (time, y, x), or an ensemble, (member, time, y, x).
        edges: the edges of the bins, in ascending order and in the units of `fields`.

    Returns:
        The density in each bin, per unit of `fields`.

    Raises:
        InputError: if the edges do not ascend, or `fields` has other dimensions or no valid cell.

    Example:
        >>> import numpy as np
        >>> from rainscalegan import scores
        >>> scores.density(np.array([[[0.0, 0.0], [1.5, 3.0]]]), edges=[1, 2, 4]).tolist()
        [0.25, 0.125]
    """
    bounds = _as_numbers(edges, "edges")
    if bounds.ndim != 1 or bounds.size < 2 or not (np.diff(bounds) > 0).all():
        raise InputError(f"edges must be a list of two or more ascending numbers, not {edges!r}.")
    return structure.density(_as_ensemble(fields), bounds)


def _as_ensemble(fields: ArrayLike, name: str = "fields") -> np.ndarray:
    """Return the values as (member, time, y, x). A single series becomes one member."""
    if isinstance(fields, xr.DataArray) and fields.dims[:-2] not in (("time",), ("member", "time")):
        raise InputError(
            f"{name} must have the dimensions {_SHAPES}, not {fields.dims}. Transpose them, or "
            "select with a list, as in isel(time=[0]), to keep a dimension."
        )
    values = _as_numbers(fields, name)
    if values.ndim not in (3, 4) or not values.size:
        raise InputError(
            f"{name} must be {_SHAPES} with no empty axis, not of shape {values.shape}."
        )
    if values.ndim == 4 and values.shape[-1] == 1 and not isinstance(fields, xr.DataArray):
        raise InputError(
            f"{name} must be {_SHAPES}, not {values.shape}. Drop a channel axis with [..., 0]."
        )
    if np.isnan(values).all():
        raise InputError(f"{name} has no valid cell.")
    return values if values.ndim == 4 else values[None]


def _as_pair(predictions: ArrayLike, targets: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return (member, time, y, x) and (time, y, x) arrays, without the cells that either lacks."""
    if isinstance(predictions, xr.DataArray) and isinstance(targets, xr.DataArray):
        if "units" not in predictions.attrs or "units" not in targets.attrs:
            raise InputError(
                "predictions and targets each need a `units` attribute to be paired as fields. "
                "Set it, or pass their `.values` to pair them by position."
            )
        paired = pair(as_field(predictions), as_field(targets))
        members, truth = paired.predictions.values, paired.truth.values
    else:
        members, truths = _as_ensemble(predictions, "predictions"), _as_ensemble(targets, "targets")
        # A fourth axis is refused even with one member: it is how Keras's channel axis arrives.
        if np.ndim(targets) != 3 or members.shape[1:] != truths.shape[1:]:
            raise InputError(
                "targets must be (time, y, x), and predictions the same with or without a "
                f"leading member axis. Their shapes are {np.shape(targets)} and "
                f"{np.shape(predictions)}. Drop a channel axis with [..., 0]."
            )
        is_missing = np.isnan(truths[0]) | np.isnan(members).all(axis=0)
        members, truth = (without(one, is_missing) for one in (members, truths[0]))
    if np.isnan(truth).all():
        raise InputError("predictions and targets have no valid cell in common.")
    return members, truth


def _as_numbers(given: ArrayLike, name: str) -> np.ndarray:
    """Return floating-point values, with NaN in place of masked ones."""
    if isinstance(given, xr.Dataset):
        raise InputError(f"{name} is a Dataset. Select one of its variables.")
    try:
        values = np.asanyarray(given)
    except ValueError:
        raise InputError(f"{name} must be an array, but its rows differ in length.") from None
    if values.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not values of type {values.dtype}.")
    # Differences of unsigned integers would wrap around, and squares of float16 would overflow.
    numbers = np.ma.filled(values.astype(np.result_type(values, np.float32), copy=False), np.nan)
    if np.isinf(numbers).any():
        raise InputError(f"{name} has infinite values. Mark missing values with NaN.")
    return numbers


def _statistic_index(statistic: str) -> int:
    if statistic not in STATISTICS:
        raise InputError(f"statistic must be one of {', '.join(STATISTICS)}, not {statistic!r}.")
    return STATISTICS.index(statistic)
