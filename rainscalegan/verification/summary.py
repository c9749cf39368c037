"""The sets of scores that training, calibration and `evaluate` report."""

import numpy as np

from rainscalegan.verification import climate, pointwise, spectra

# When epochs and settings are chosen, each dB of spectral error raises the CRPS by this fraction.
LSD_WEIGHT = 0.05


def lsd(predictions: np.ndarray, targets: np.ndarray) -> float:
    """The log-spectral distance between the mean spectrum of all members and the truth's."""
    both = predictions, targets[None]
    return spectra.log_spectral_distance(*map(spectra.ensemble_spectrum, both))


def lsd_in_time(predictions: np.ndarray, targets: np.ndarray) -> float:
    """The log-spectral distance between the mean temporal spectra."""
    return spectra.log_spectral_distance(*map(spectra.temporal_spectrum, (predictions, targets)))


def paper_metrics(predictions: np.ndarray, targets: np.ndarray) -> dict[str, float]:
    """The six metrics of Iotti et al. (2025), Figures 4 and 5."""
    return {
        "rmse": pointwise.rmse(predictions, targets),
        "lsd": lsd(predictions, targets),
        **climate.map_errors(*map(climate.stacked_maps, (predictions, targets[None]))),
    }


def selection_score(predictions: np.ndarray, targets: np.ndarray) -> float:
    """CRPS × (1 + 0.05 LSD). The CRPS alone cannot see whether a field looks like rain."""
    predictions, targets = with_common_gaps(predictions, targets)
    distance = np.nan_to_num(lsd(predictions, targets))
    return float(pointwise.crps(predictions, targets) * (1 + LSD_WEIGHT * distance))


def with_common_gaps(predictions: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep only the cells that the truth and every member have. Lazy arrays stay lazy."""
    missing = np.isnan(targets) | np.isnan(predictions).any(axis=0)
    if isinstance(missing, np.ndarray) and not missing.any():
        return predictions, targets
    return np.where(missing, np.nan, predictions), np.where(missing, np.nan, targets)
