"""A picture as the brightness over a box: a GeoTIFF in its own place, and any other stretched to fit."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from simtrack.base.arrays import Floats
from simtrack.base.errors import InputError

_FULL_BRIGHTNESS = {"F": 1, "I": 2**16 - 1}
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
# TIFF's tags for the size of a pixel, tie points, a matrix that places it, and GDAL's nodata.
_GEOTIFF_TAGS = {33550, 33922, 34264, 42113}
# A GeoTIFF is resampled to this many pixels along a cell, so that a cell on its edge is filled in part.
_PIXELS_PER_CELL, _LONGEST_SIDE = 10, 4096
_MOST_PIXELS = 2**28


def brightness(
    path: Path, invert: bool, box: Floats, shape: tuple[int, ...], plane: str | None
) -> tuple[Floats, list[str]]:
    """The mean over each cell of a grid of this `shape` on `box`, and warnings. The box is in `plane`.

    It is 0 for black, transparent or no data, and 1 for white.
    """
    doubts: list[str] = []
    pixels = _placed(path, invert, box, shape, plane, doubts) if _is_geotiff(path) else _picture(path, invert)
    cells = Image.fromarray(pixels).resize((shape[0], shape[1]), Image.Resampling.BOX)
    return np.asarray(cells, np.float64)[::-1].T, doubts


def _is_geotiff(path: Path) -> bool:
    if path.suffix.lower() not in (".tif", ".tiff"):
        return False
    with suppress(OSError, ValueError, Image.DecompressionBombError), Image.open(path) as file:
        return bool(_GEOTIFF_TAGS & set(getattr(file, "tag_v2", ()))) or path.with_suffix(".tfw").exists()
    return True  # Pillow cannot open many of them


def _picture(path: Path, invert: bool) -> Any:
    try:
        with Image.open(path) as file:
            image = ImageOps.exif_transpose(file)
        if full := _FULL_BRIGHTNESS.get(image.mode[0]):
            return _shaded(np.asarray(image, np.float32) / full, np.float32(1), invert)
        grey, opacity = np.moveaxis(np.asarray(image.convert("RGBA").convert("LA"), np.float32) / 255, -1, 0)
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        reason = "use PNG, JPEG or TIFF" if isinstance(error, Image.UnidentifiedImageError) else error
        raise InputError(f"cannot be read as an image; {reason}") from None
    return _shaded(grey, opacity, invert)


def _shaded(grey: Any, opacity: Any, invert: bool) -> Any:
    pixels = (1 - grey if invert else grey) * opacity
    if not (np.isfinite(pixels) & (pixels >= 0)).all():
        raise InputError("gives values that are negative or not finite; a density has none")
    return pixels


def _placed(
    path: Path, invert: bool, box: Floats, shape: tuple[int, ...], plane: str | None, doubts: list[str]
) -> Any:
    """The GeoTIFF's pixels over the box, with the north at the top."""
    try:
        import rasterio.warp
        from rasterio.errors import RasterioError
        from rasterio.transform import from_bounds
        from rasterio.windows import Window
    except ImportError:
        raise InputError("is a GeoTIFF, which rasterio reads; pip install 'simtrack[maps]' adds it") from None
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path) as file:
            # If either has no reference system, the two are taken to share one.
            source, target = (file.crs, plane) if file.crs and plane else ["EPSG:3857"] * 2
            west, south, east, north = rasterio.warp.transform_bounds(target, source, *box.ravel())
            if west > east:  # across 180°
                west, east = -180, 360
            corners = np.array([~file.transform * (x, y) for x in (west, east) for y in (south, north)])
            ends, size = np.array([corners.min(axis=0), corners.max(axis=0)]), (file.width, file.height)
            low, high = np.array([np.floor(ends[0]), np.ceil(ends[1])]).clip(0, size).astype(int)
            if file.transform.is_identity or (
                source == target and np.allclose(ends, [(0, 0), size], atol=1e-3) and file.transform.e < 0
            ):
                return _band(file, Window(0, 0, *size), invert)
            if (low >= high).any():
                extent = np.reshape(file.bounds, (2, 2)).round(6).tolist()
                if plane:
                    raise InputError(f"lies outside the domain, at {extent} in its own reference system")
                doubts.append(
                    f"lies outside the domain, so it is stretched over it; its place is box = {extent}"
                )
                return _band(file, Window(0, 0, *size), invert)
            if file.crs and file.crs.is_geographic and not plane:
                doubts.append('is in degrees, but the run is on a plane; set map.coordinates = "degrees"')
            window = Window(*low, *(high - low))
            width, height = np.multiply(shape, np.clip(_LONGEST_SIDE // max(shape), 1, _PIXELS_PER_CELL))
            pixels = np.zeros((height, width), np.float32)
            rasterio.warp.reproject(
                _band(file, window, invert),
                pixels,
                src_transform=file.window_transform(window),
                src_crs=source,
                dst_transform=from_bounds(*box.ravel(), width, height),
                dst_crs=target,
                resampling=rasterio.warp.Resampling.average,
            )
            return pixels
    except RasterioError as error:
        raise InputError(f"cannot be read as a GeoTIFF; {error}") from None


def _band(file: Any, window: Any, invert: bool) -> Any:
    """The first band in a window, or the grey of its colours, on the same scale as any picture."""
    if window.width * window.height > _MOST_PIXELS:
        raise InputError(f"has over {_MOST_PIXELS:,} pixels in the domain; save a coarser copy")
    kind = file.colorinterp[0].name
    bands = file.read([1, 2, 3] if kind == "red" else [1], window=window)
    full = 1 if bands.dtype.kind == "f" else 255 if bands.itemsize == 1 or kind == "palette" else 2**16 - 1
    if kind == "palette":
        bands = np.moveaxis(np.array(list(file.colormap(1).values()), np.uint8)[bands[0], :3], -1, 0)
    known = np.isfinite(bands[0]) * (file.dataset_mask(window=window) / np.float32(255))
    bands = np.where(known > 0, bands, 0).astype(np.float32)
    grey = np.tensordot(_LUMA, bands, 1) if len(bands) == 3 else bands[0]
    return _shaded(grey / full, known, invert)
