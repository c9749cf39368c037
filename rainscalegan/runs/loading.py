"""Finding a downscaling method by its name or its run folder, and making it with its options."""

import dataclasses
import functools
import inspect
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from rainscalegan.baselines.analogues import Analogues
from rainscalegan.baselines.calibration import calibrate_rainfarm
from rainscalegan.baselines.cell_mapping import CellMapping
from rainscalegan.baselines.downscaler import Downscaler, as_downscaler
from rainscalegan.baselines.forecasts import Climatology, QuantileMapping, Regridded
from rainscalegan.baselines.interpolation import Bicubic, Bilinear, InterpolatedInTime, Nearest
from rainscalegan.baselines.rainfarm import RainFarm
from rainscalegan.datasets.dataset import Dataset, as_data, load_dataset
from rainscalegan.datasets.factor import choose_factor
from rainscalegan.datasets.paired_days import with_paired_days
from rainscalegan.datasets.sources import Source, one_source, rain_from
from rainscalegan.fields.coarsening import MAX_FACTOR, MAX_TIME_FACTOR
from rainscalegan.io.arguments import as_optional_source
from rainscalegan.recipes.registry import DEFAULT_MODEL, SHIPPED, shipped_names
from rainscalegan.runs import folder
from rainscalegan.runs.folder import RunFolder
from rainscalegan.runs.generator import StoredGenerator
from rainscalegan.utils.errors import InputError, notify, require_whole_number, wrong_type
from rainscalegan.utils.files import PathLike
from rainscalegan.utils.settings import as_changes, with_changes

if TYPE_CHECKING:
    import keras

_TRILINEAR_TIME_FACTOR = 6
_RECORD = "--historical with the past coarse fields, and --observed with the fine rain of that time"
_HINDCAST = "--calibrate with a data set or manifest that has observations and past forecasts"
_FLAGS = {"settings": "--set", "time_factor": "--time-factor"}


def load_model(
    model: "PathLike | keras.Model",
    *,
    factor: int | None = None,
    time_factor: int | None = None,
    calibrate: PathLike | xr.DataArray | Dataset | None = None,
    settings: dict[str, Any] | None = None,
    historical: Source | None = None,
    observed: Source | None = None,
    scaling: Any = None,
    static: Any = None,
) -> Downscaler:
    """Load a trained model or a baseline, to pass to `downscale`.

    Args:
        model: a run folder, the name of a shipped model, or one of the baselines `"rainfarm"`,
            `"bicubic"`, `"nearest"`, `"trilinear"`, `"analogues"`, `"quantile-mapping"` and
            `"climatology"`. It may also be a GAN, a `Learner` or a generator that you trained
            with `fit`, which gets the cells in the order that your field has them.
        factor: the downscaling factor. A baseline uses 8 by default. A trained model has its own
            factor, which this must match. The default model takes 2, 4, 8 or 16.
        time_factor: the number of steps into which a baseline interpolates each input step. By
            default it is 6 for `"trilinear"` and 1 for the others. To keep each step's total, give
            it to `downscale` with a `time_method`.
        calibrate: fine rain, or a data set's name, on which RainFARM's settings are chosen. For
            forecasts, `"bicubic"`, `"quantile-mapping"` and `"climatology"` take their fine grid
            and observations from it, and it must then be a data set with past forecasts.
        settings: RainFARM's `slope`, `merge`, `conservation`, `periodic`, `smoothing`,
            `contrast`, `noise_level` and `normal_scores`, or the analogues'
            `space`, `power`, `neighbours`, `others`, `penalty` and `corrected`.
        historical: the past coarse fields that `"analogues"` or `"quantile-mapping"` learn from.
        observed: the fine rain of that past.
        scaling: for a model from `fit`, the `RootScaling` of its data, or the coarse and the fine
            one as a pair or an `Encoding`.
        static: for such a model, its static fields as an array, (y, x) or (y, x, map), scaled as
            they were for `fit`.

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
    if not (isinstance(model, str | os.PathLike) or _is_keras_model(model)):
        raise _not_a_model(model)
    require_factors(factor, time_factor)
    factory = factory_for(model)
    historical, observed = factory.checked_past(historical, observed)
    return factory.load(
        factor=factor,
        time_factor=time_factor,
        calibrate=calibrate,
        settings=settings,
        historical=historical,
        observed=observed,
        scaling=scaling,
        static=static,
    )


@dataclasses.dataclass(frozen=True)
class Factory:
    """Makes one method. The parameters of `make` are the options of `load_model` that it takes."""

    name: str
    make: Callable[..., Downscaler]
    has_free_factor: bool = False
    """Whether, with `observed`, its factor is chosen from the sizes of the two grids' cells."""
    interpolates: bool = False
    """Whether its own `time_factor` interpolates in time."""
    pairs_days: bool = False
    """Whether it pairs past coarse fields with the observations of the same days. It then reads
    every variable of its input, and `observed` may be a loaded data set with its splits."""
    inputs: Callable[[], list[str] | None] = lambda: None
    """Gives the names of the variables that it needs, or None if it needs only rain."""

    @property
    def options(self) -> list[str]:
        return list(inspect.signature(self.make).parameters)

    def checked_past(self, historical: object, observed: object) -> tuple[Any, Any]:
        """Return `historical` and `observed` as sources to open, refusing any other type."""
        if not (self.pairs_days and isinstance(observed, Dataset)):
            observed = as_optional_source("observed", observed)
        return as_optional_source("historical", historical), observed

    def load(self, *, calibrate: Any, settings: Any, **others: Any) -> Downscaler:
        calibrate = None if calibrate is None else as_data("calibrate", calibrate)
        options = others | {"calibrate": calibrate, "settings": as_changes(settings) or None}
        given = {name: value for name, value in options.items() if value is not None}
        for name in [name for name in given if name not in self.options]:
            if name in ("historical", "observed"):
                raise InputError(
                    f"{self.name} learns nothing from a record. Give the record to `downscale`."
                )
            if name in ("scaling", "static"):
                _refuse_keras_file(Path(self.name))
                raise InputError(
                    f"`{name}` is only for a Keras model from `fit`. Leave it out for {self.name}."
                )
            if name in ("calibrate", "settings"):
                able = [one.name for one in BASELINES.values() if name in one.options]
                raise InputError(
                    f"{self.name} has nothing to set or calibrate with {_flag(name)}. Leave it "
                    f"out, or give it with one of the names {', '.join(able)}."
                )
            _warn_if_given(self.name, **{name: given.pop(name)})
        return self.make(**given)


def _flag(option: str) -> str:
    return _FLAGS.get(option, f"--{option}")


def _warn_if_given(name: str, **factors: Any) -> None:
    for option, value in factors.items():
        if value not in (None, 1):
            notify(f"{name} takes no {_flag(option)}, so it is not used.")


def _in_time(baseline: Downscaler, time_factor: int) -> Downscaler:
    return baseline if time_factor == 1 else InterpolatedInTime(baseline, time_factor)


def _rainfarm(
    factor: int | None = None,
    time_factor: int = 1,
    calibrate: Any = None,
    settings: dict[str, Any] | None = None,
) -> Downscaler:
    if calibrate is None:
        baseline = RainFarm(choose_factor(factor))
    else:
        dataset = load_dataset(calibrate)
        factor = choose_factor(factor, data_set=dataset.rules.factor)
        baseline = calibrate_rainfarm(dataset, factor, time_factor)
    return _in_time(with_changes(baseline, settings or {}), time_factor)


def _bicubic(factor: int | None = None, time_factor: int = 1, calibrate: Any = None) -> Downscaler:
    if calibrate is None:
        return _in_time(Bicubic(choose_factor(factor)), time_factor)
    _warn_if_given("bicubic with --calibrate", factor=factor, time_factor=time_factor)
    return Regridded.of(load_dataset(calibrate))


def _nearest(factor: int | None = None, time_factor: int = 1) -> Downscaler:
    return _in_time(Nearest(choose_factor(factor)), time_factor)


def _trilinear(factor: int | None = None, time_factor: int = _TRILINEAR_TIME_FACTOR) -> Downscaler:
    return _in_time(Bilinear(choose_factor(factor)), time_factor)


def _analogues(
    factor: int | None = None,
    settings: dict[str, Any] | None = None,
    historical: Source | None = None,
    observed: Source | None = None,
) -> Downscaler:
    if historical is None or observed is None:
        raise InputError(f"analogues needs {_RECORD}.")
    record = load_dataset(one_source(observed))
    return Analogues.of(with_paired_days(record, historical, factor), settings or {})


def _quantile_mapping(
    calibrate: Any = None, historical: Source | None = None, observed: Source | None = None
) -> Downscaler:
    if calibrate is None and historical is not None and observed is not None:
        return CellMapping.of(rain_from(historical), rain_from(observed))
    if calibrate is not None and historical is None and observed is None:
        return QuantileMapping.of(load_dataset(calibrate))
    raise InputError(
        f"quantile-mapping needs {_HINDCAST}. For a climate model it needs, in place of that, "
        f"{_RECORD}."
    )


def _climatology(calibrate: Any = None) -> Downscaler:
    if calibrate is None:
        raise InputError(f"climatology needs {_HINDCAST}.")
    return Climatology.of(load_dataset(calibrate))


BASELINES = {
    factory.name: factory
    for factory in (
        Factory("rainfarm", _rainfarm, has_free_factor=True, interpolates=True),
        Factory("bicubic", _bicubic, has_free_factor=True, interpolates=True),
        Factory("nearest", _nearest, has_free_factor=True, interpolates=True),
        Factory("trilinear", _trilinear, has_free_factor=True, interpolates=True),
        Factory("analogues", _analogues, pairs_days=True),
        Factory("quantile-mapping", _quantile_mapping),
        Factory("climatology", _climatology),
    )
}


def factory_for(model: Any) -> Factory:
    """Return the factory of a baseline's name, of a run, or of a method that is loaded already."""
    if isinstance(model, str) and model in BASELINES:
        return BASELINES[model]
    if isinstance(model, str | os.PathLike):
        return Factory(
            str(model),
            functools.partial(_trained, model),
            has_free_factor=model == DEFAULT_MODEL,
            inputs=functools.partial(_inputs_of, model),
        )
    if all(hasattr(model, name) for name in ("name", "factor", "halo", "adapted_to")):
        return Factory(model.name, functools.partial(_loaded, as_downscaler(model)))
    if _is_keras_model(model):
        return Factory(model.name, functools.partial(_fitted, model))
    raise _not_a_model(model)


def _is_keras_model(model: object) -> bool:
    # Nobody can hold one before Keras is imported, and importing it takes seconds.
    return "keras" in sys.modules and isinstance(model, sys.modules["keras"].Model)


def _fitted(
    model: "keras.Model",
    factor: int | None = None,
    time_factor: int | None = None,
    scaling: Any = None,
    static: Any = None,
) -> Downscaler:
    from rainscalegan.recipes.keras_model import as_network

    return _loaded(as_network(model, scaling, static), factor, time_factor)


def _trained(
    model: PathLike, factor: int | None = None, time_factor: int | None = None
) -> Downscaler:
    run = find_run(model)
    recipe = run.recipe
    _require_time_factor(str(model), recipe.time_factor, time_factor)
    run.require_weights()
    method = folder.with_record(
        recipe.downscaler(run.name, run.encoding, StoredGenerator.load(run)), run
    )
    if not recipe.has_setting("factor"):
        _warn_if_given(str(model), factor=factor)
        return method
    if factor is None or factor == recipe.factor:
        return method
    if other := recipe.at_factor(method, factor):
        return other
    others = [
        n for n in range(2, MAX_FACTOR + 1) if n != recipe.factor and recipe.at_factor(method, n)
    ]
    raise _wrong_factor(str(model), recipe.factor, factor, others)


def _loaded(
    method: Downscaler, factor: int | None = None, time_factor: int | None = None
) -> Downscaler:
    if method.target is None and factor is not None and factor != method.factor:
        raise _wrong_factor(method.name, method.factor, factor)
    _require_time_factor(method.name, method.time_factor, time_factor)
    return method


def _inputs_of(model: PathLike) -> list[str] | None:
    names = list(find_run(model).encoding.inputs)
    return None if names in ([], ["pr"]) else names


def find_run(model: PathLike) -> RunFolder:
    shipped = shipped_names()
    path = SHIPPED / model if model in shipped else Path(model)
    if not path.exists():
        names = ", ".join([*shipped, *BASELINES])
        raise InputError(f"{model}: no such run folder, nor one of {names}.")
    _refuse_keras_file(path)
    return RunFolder.open(path)


def _refuse_keras_file(path: Path) -> None:
    if path.suffix == ".keras" and path.is_file():
        raise InputError(
            f"{path} is a Keras file, which could carry code and lacks the scaling. In Python, "
            "open it with keras.saving.load_model, and give `downscale` that and its `scaling`."
        )


def require_factors(factor: int | None, time_factor: int | None) -> None:
    if factor is not None:
        require_whole_number("The factor", factor, 2, MAX_FACTOR)
    if time_factor is not None:
        require_whole_number("The time factor", time_factor, 1, MAX_TIME_FACTOR)


def _not_a_model(model: object) -> InputError:
    return wrong_type("model", model, "a model's name or a run folder, or a Keras model")


def _wrong_factor(name: str, own: int, wanted: int, others: Sequence[int] = ()) -> InputError:
    also = f" It also takes {', '.join(map(str, others))}." if others else ""
    return InputError(
        f"{name} downscales by a factor of {own}, not {wanted}.{also} Train a model with "
        f"--factor {wanted}, or use rainfarm."
    )


def _require_time_factor(name: str, own: int, wanted: int | None) -> None:
    if wanted not in (None, own):
        raise InputError(
            f"{name} has a time factor of {own}, not {wanted}. Give that to `downscale`, which "
            "can divide the steps further."
        )
