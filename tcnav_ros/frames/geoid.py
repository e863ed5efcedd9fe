"""The geoid's height above the ellipsoid, from a grid that PROJ reads."""

from __future__ import annotations

import os
import sys
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.errors import InputError

# The files of the global models: under PROJ's present names, and under those that Debian's proj-data keeps.
MODELS = {
    "egm96": ("us_nga_egm96_15.tif", "egm96_15.gtx"),
    "egm2008": ("us_nga_egm08_25.tif", "egm08_25.gtx"),
}
# A pyproj from pip looks only in its own folder, which has no grids.
_SYSTEM_FOLDERS = ("/usr/share/proj", "/usr/local/share/proj", f"{sys.prefix}/share/proj")


class Geoid:
    """A model by its name in MODELS, or any geoid grid by its path or its name in PROJ's folders.

    Raises InputError if the grid is missing. PROJ's own search for a transformation is not used, as with no
    grid it falls back on leaving heights as they are.
    """

    def __init__(self, name: str | Path) -> None:
        try:
            import pyproj
        except ImportError as error:
            raise InputError(f"a geoid needs `pip install pyproj`, or python3-pyproj ({error})") from None
        folders = [
            *os.environ.get("PROJ_DATA", os.environ.get("PROJ_LIB", "")).split(os.pathsep),
            pyproj.datadir.get_user_data_dir(),
            *pyproj.datadir.get_data_dir().split(os.pathsep),
            *_SYSTEM_FOLDERS,
        ]
        self.path = _find_grid(str(name), [folder for folder in dict.fromkeys(folders) if folder])
        if "," in str(self.path):
            raise InputError(f"{self.path}: PROJ cannot open a grid whose path has a comma")
        quoted = str(self.path).replace('"', '""')
        try:
            self._shift = pyproj.Transformer.from_pipeline(
                f'+proj=vgridshift +grids="{quoted}" +multiplier=1'
            )
        except pyproj.exceptions.ProjError:
            raise InputError(f"{self.path}: not a geoid grid that PROJ reads, as .gtx or .tif") from None

    def undulation(self, geodetic: ArrayLike) -> Array:
        """The height (m) of sea level above the ellipsoid, at places (..., 3).

        Raises InputError for a place that the grid does not cover.
        """
        latitude, longitude, _ = np.moveaxis(np.asarray(geodetic, dtype=float), -1, 0)
        *_, heights = self._shift.transform(longitude, latitude, np.zeros_like(latitude), radians=True)
        if not np.isfinite(heights).all():
            first = np.flatnonzero(~np.isfinite(heights))[0]
            north, east = np.degrees([np.ravel(latitude)[first], np.ravel(longitude)[first]])
            raise InputError(
                f"{self.path}: the grid has no height at latitude {north:.4f}, longitude {east:.4f}"
            )
        return np.asarray(heights)


def _find_grid(name: str, folders: list[str]) -> Path:
    if os.path.isfile(given := os.path.expanduser(name)):
        return Path(given).resolve()
    model = name.strip().lower().replace("-", "").replace("egm08", "egm2008")
    files = MODELS.get(model, (name,))
    for path in (Path(folder, file) for folder in folders for file in files):
        if os.path.isfile(path):
            return path.resolve()
    if model not in MODELS:
        raise InputError(f"geoid {name!r} is no grid file, nor one of {', '.join(MODELS)}")
    package = "Install the package proj-data, or fetch" if model == "egm96" else "Fetch"
    raise InputError(
        f"the grid of geoid {model} is missing: there is no {' or '.join(files)} in {', '.join(folders)}. "
        f"{package} it with `pyproj sync --file {files[0]}`, or give the grid's path"
    )
