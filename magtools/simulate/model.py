"""A harmonic model on a grid."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from magtools.data import Grid
from magtools.errors import InputError
from magtools.method import Context, Date, ModelSource, Region, Result
from magtools.method.model_options import ModelOptions
from magtools.physics.geodesy import REFERENCE_RADIUS_KM
from magtools.physics.time import iso_date, to_mjd2000


class ModelMapOptions(ModelOptions):
    model: ModelSource
    """igrf (IGRF-14), wmmhr (WMMHR-2025), or a file: SHC, the IGRF table, or rows of n m g h."""

    region: Region | None = None
    """The map's extent. Default: the recipe's, or the globe."""

    altitude_km: float = Field(400.0, ge=-100, le=100_000)
    """Above the model's reference sphere: 6371.2 km for the Earth."""

    spacing_deg: float = Field(1.0, gt=0, le=90)
    """Between nodes."""

    date: Date | None = None
    """For the model, and for the IGRF direction of df_nt. Default: the model's epoch."""


class ModelMap(Result):
    df_nt: Grid | None
    """Along IGRF: the total-field anomaly, or for a core model the intensity. Earth only."""

    dx_nt: Grid
    """North."""

    dy_nt: Grid
    """East."""

    dz_nt: Grid
    """Down."""

    rms: dict[str, float]
    """The root mean square of each layer, as in rms_df_nt."""


def model(options: ModelMapOptions, context: Context) -> ModelMap:
    """Map a magnetic model, or a band of its degrees, at one altitude.

    magtools simulate model wmmhr --min-degree 16 --region 0/50/-50/0 --altitude-km 400
    """
    from magtools.data.anomaly_maps import model_layers
    from magtools.data.model_files import require_dates

    band = options.load_band(context)
    if options.date is not None:
        mjd2000 = float(to_mjd2000(options.date))
    elif band.is_static or band.epoch_mjd2000 is not None:
        mjd2000 = band.epoch_mjd2000 or 0.0
        context.chose("date", iso_date(mjd2000))
    else:
        raise InputError(f"{band.name} changes with time. Give the option 'date'.", option="model")
    require_dates(band, mjd2000, "date")

    region = options.region or context.chose("region", Region.globe())
    grid = region.grid(options.spacing_deg, context)
    is_earth = abs(band.radius_km - REFERENCE_RADIUS_KM) < 100
    if not is_earth:
        grid = replace(grid, crs=f"+proj=longlat +R={1000 * band.radius_km:.0f} +no_defs")
    layers = model_layers(band, grid, options.altitude_km, mjd2000)
    if not is_earth:
        del layers["df_nt"]
        context.warn(f"{band.name} is not of the Earth, so there is no main field and no df_nt.")
    rms = {name: float(np.sqrt(np.mean(layer.values**2))) for name, layer in layers.items()}
    return ModelMap(df_nt=layers.pop("df_nt", None), **layers, rms=rms)
