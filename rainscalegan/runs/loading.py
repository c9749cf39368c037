"""Finding a downscaling method by its name or its run folder."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from rainscalegan.baselines.analogues import Analogues
from rainscalegan.baselines.calibration import calibrate_rainfarm
from rainscalegan.baselines.cell_mapping import CellMapping
from rainscalegan.baselines.downscaler import Method
from rainscalegan.baselines.forecasts import Climatology, QuantileMapping, Regridded
from rainscalegan.baselines.interpolation import Bicubic, Bilinear, InterpolatedInTime, Nearest
from rainscalegan.baselines.rainfarm import RainFarm
from rainscalegan.datasets.dataset import Dataset, as_data, load_dataset
from rainscalegan.datasets.paired_days import with_paired_days
from rainscalegan.datasets.sources import Source, one_source, rain_from
from rainscalegan.fields.coarsening import MAX_FACTOR, MAX_TIME_FACTOR
from rainscalegan.io.arguments import as_optional_source
from rainscalegan.recipes.registry import DEFAULT_MODEL, SHIPPED, shipped_names
from rainscalegan.runs import folder
from rainscalegan.runs.folder import RunFolder
from rainscalegan.runs.generator import StoredGenerator
from rainscalegan.utils.errors import InputError, require_whole_number, wrong_type
from rainscalegan.utils.files import PathLike
from rainscalegan.utils.settings import as_changes, with_changes

BASELINES = {"rainfarm": RainFarm, "bicubic": Bicubic, "nearest": Nearest, "trilinear": Bilinear}
FOR_FORECASTS = {
    "bicubic": Regridded,
    "quantile-mapping": QuantileMapping,
    "climatology": Climatology,
}
FROM_RECORD = ("analogues", "quantile-mapping")
DEFAULT_FACTOR = 8
DEFAULT_TIME_FACTOR = 6

_NAMES = tuple(dict.fromkeys([*BASELINES, *FROM_RECORD, *FOR_FORECASTS]))


def load_model(
    model: PathLike,
    *,
    factor: int | None = None,
    time_factor: int | None = None,
    calibrate: PathLike | xr.DataArray | Dataset | None = None,
    settings: dict[str, Any] | None = None,
    historical: Source | None = None,
    observed: Source | None = None,
) -> Method:
    """Load a trained model or a baseline, to pass to `downscale`.

    Args:
        model: a run folder, the name of a shipped model, or one of the baselines `"rainfarm"`,
            `"bicubic"`, `"nearest"`, `"trilinear"`, `"analogues"`, `"quantile-mapping"` and
            `"climatology"`.
        factor: the downscaling factor. A baseline uses 8 by default. A trained model has its own
            factor, which this must match. The default model takes 2, 4, 8 or 16.
        time_factor: the number of steps into which a baseline divides each input step. By default
            it is 6 for `"trilinear"` and 1 for the others.
        calibrate: fine rain, or a data set's name, on which RainFARM's settings are chosen. For
            forecasts, `"bicubic"`, `"quantile-mapping"` and `"climatology"` take their fine grid
            and observations from it, and it must then be a data set with past forecasts.
        settings: RainFARM's `slope`, `merge`, `conservation`, `periodic`, `smoothing`,
            `contrast`, `noise_level` and `normal_scores`, or the analogues'
            `space`, `power`, `neighbours`, `others`, `penalty` and `corrected`.
        historical: the past coarse fields that `"analogues"` or `"quantile-mapping"` learn from.
        observed: the fine rain of that past.

    Returns:
        The downscaling method, which has a `name` and a `factor`.

    Raises:
        InputError: if there is no such model, or an option does not apply to it.

    Example:
        >>> import rainscalegan as rsg
        >>> model = rsg.load_model("rainfarm", factor=4, settings={"slope": 2.0})
        >>> model.name, model.factor
        ('rainfarm (slope 2, box conservation)', 4)
    """
    if not isinstance(model, str | os.PathLike):
        raise wrong_type(
            "model",
            model,
            "a model's name or a run folder",
            "A Keras model gets a run folder through a recipe: see docs/keras.md.",
        )
    require_factors(factor, time_factor)
    settings = as_changes(settings)
    calibrate = None if calibrate is None else as_data("calibrate", calibrate)
    historical, observed = as_record(model, historical, observed)
    if model == "analogues" or historical is not None or observed is not None:
        return _from_record(model, historical, observed, factor, settings, calibrate)
    if model in FOR_FORECASTS and (calibrate is not None or model != "bicubic"):
        return _for_forecasts(str(model), calibrate, settings)
    if model != "rainfarm" and (settings or calibrate is not None):
        raise InputError(
            f"{model} has nothing to set or calibrate; only rainfarm and analogues do."
        )
    if isinstance(model, str) and model in BASELINES:
        steps = time_factor or (DEFAULT_TIME_FACTOR if model == "trilinear" else 1)
        baseline = BASELINES[model](factor or DEFAULT_FACTOR)
        if calibrate is not None:
            dataset = load_dataset(calibrate)
            baseline = calibrate_rainfarm(dataset, factor or dataset.rules.factor, steps)
        baseline = with_changes(baseline, settings)
        return baseline if steps == 1 else InterpolatedInTime(baseline, steps)
    run = find_run(model)
    require_time_factor(str(model), run.recipe.time_factor, time_factor)
    run.require_weights()
    method = run.recipe.downscaler(run.name, run.encoding, StoredGenerator.load(run))
    method = folder.with_record(method, run)
    if factor is None or factor == run.recipe.factor:
        return method
    if other := run.recipe.at_factor(method, factor):
        return other
    others = [
        n
        for n in range(2, MAX_FACTOR + 1)
        if n != run.recipe.factor and run.recipe.at_factor(method, n)
    ]
    raise _wrong_factor(str(model), run.recipe.factor, factor, others)


def require_factors(factor: int | None, time_factor: int | None) -> None:
    if factor is not None:
        require_whole_number("The factor", factor, 2, MAX_FACTOR)
    if time_factor is not None:
        require_whole_number("The time factor", time_factor, 1, MAX_TIME_FACTOR)


def as_record(model: object, historical: object, observed: object) -> tuple[Any, Any]:
    """Check both arguments. Only the analogues can use the splits of a loaded data set."""
    if not (isinstance(observed, Dataset) and isinstance(model, str) and model == "analogues"):
        observed = as_optional_source("observed", observed)
    return as_optional_source("historical", historical), observed


def learns_from_record(model: object) -> bool:
    return isinstance(model, str) and model in FROM_RECORD


def has_free_factor(model: object) -> bool:
    return isinstance(model, str) and model in (*BASELINES, DEFAULT_MODEL)


def _from_record(
    name: PathLike,
    historical: Source | None,
    observed: Source | None,
    factor: int | None,
    settings: dict[str, Any],
    calibrate: object,
) -> Method:
    if not learns_from_record(name):
        raise InputError(f"{name} learns nothing from a record. Give the record to `downscale`.")
    if historical is None or observed is None or calibrate is not None:
        raise InputError(
            f"{name} needs --historical with the past coarse fields, and --observed with the fine "
            "rain of that time. It takes no --calibrate with them."
        )
    if name == "analogues":
        record = load_dataset(one_source(observed))
        return Analogues.of(with_paired_days(record, historical, factor), settings)
    if settings:
        raise InputError(f"{name} has nothing to set.")
    return CellMapping.of(rain_from(historical), rain_from(observed))


def _for_forecasts(name: str, hindcast: Any, settings: dict[str, Any] | None) -> Method:
    if hindcast is None or settings:
        raise InputError(
            f"{name} has no settings, and needs --calibrate with a data set or manifest that has "
            "observations and past forecasts."
            + " For a climate model, give --historical and --observed."
            * learns_from_record(name)
        )
    return FOR_FORECASTS[name].of(load_dataset(hindcast))


def inputs_of(model: str) -> list[str] | None:
    """Return the names of the variables that a model needs, or None if it needs only rain."""
    names = [] if model in _NAMES else list(find_run(model).encoding.inputs)
    return None if names in ([], ["pr"]) else names


def find_run(model: PathLike) -> RunFolder:
    shipped = shipped_names()
    path = SHIPPED / model if model in shipped else Path(model)
    if not path.exists():
        names = ", ".join([*shipped, *_NAMES])
        raise InputError(f"{model}: no such run folder, nor one of {names}.")
    return RunFolder.open(path)


def require_factor(name: str, own: int, wanted: int | None) -> None:
    if wanted is not None and wanted != own:
        raise _wrong_factor(name, own, wanted)


def _wrong_factor(name: str, own: int, wanted: int, others: Sequence[int] = ()) -> InputError:
    also = f" It also takes {', '.join(map(str, others))}." * bool(others)
    return InputError(
        f"{name} downscales by a factor of {own}, not {wanted}.{also} Train a model with "
        f"--factor {wanted}, or use rainfarm."
    )


def require_time_factor(name: str, own: int, wanted: int | None) -> None:
    if wanted not in (None, own):
        raise InputError(
            f"{name} has a time factor of {own}, not {wanted}. Leave it out, or use a baseline."
        )
