"""The pictures and the report that `simtrack place --out` writes."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from simtrack.analysis import style
from simtrack.analysis.page import Block, CellTable, Heading, Paragraph, Picture, write_page
from simtrack.analysis.placement import PlacementMap, about_placement, annealing_figure, placement_figure
from simtrack.base.errors import InputError
from simtrack.cli.messages import say, warn
from simtrack.cli.place_answer import PlaceAnswer, facility_columns
from simtrack.cli.place_input import PlaceJob
from simtrack.geography.shoreline import CREDIT
from simtrack.scenario.land import WIDEST_FRAME, WORLD, Land, Place, load_land
from simtrack.scenario.sources import file_hash

PLACEMENT, ANNEALING, REPORT = "placement.png", "annealing.png", "report.html"
# In metres: the least width of the land that is read, as for a single point.
_LEAST_WIDTH = 4e3


def read_site(job: PlaceJob, land: str | None, units: str) -> PlacementMap:
    """What the pictures show under the answer. The `land` is only drawn: facilities may stand anywhere."""
    found = None if land is None else _read_land(job, land)
    return PlacementMap(
        job.points,
        job.weights,
        job.table.coordinate_names,
        job.projection,
        fixed=len(job.fixed),
        land=() if found is None else found.polygons,
        mapped=None if found is None else found.mapped,
        credit=CREDIT if land == WORLD else None,
        units=units,
        candidates=job.sites,
    )


def _read_land(job: PlaceJob, land: str) -> Land:
    """The polygons of the file `land`, or of the world's coastline, round the points."""
    if job.points.shape[1] != 2:
        raise InputError(f"--land needs points in 2 dimensions, but {job.name} has {job.points.shape[1]}")
    if land != WORLD and not Path(land).is_file():
        raise InputError(f"--land: there is no file {land}; name a polygon file, or {WORLD}")
    places = np.vstack([job.points, job.fixed])
    plane = job.projection.definition if job.projection else job.table.crs
    width = max(np.ptp(places, axis=0).max(), _LEAST_WIDTH if plane else 0)
    reach = WIDEST_FRAME if job.projection else np.inf
    action, frame = (
        tuple(np.clip([*places.min(axis=0) - margin, *places.max(axis=0) + margin], -reach, reach).tolist())
        for margin in (width / 4, width)
    )
    try:
        content = None if land == WORLD else file_hash(Path(land))
        found = load_land(land, content, Place(plane, job.projection is not None, action, frame, 0.0))
    except InputError as error:
        raise InputError(f"--land: {error}") from None
    for note in found.notes:
        say(note)
    for warning in found.warnings:
        warn(warning)
    return found


def write_report(folder: Path, answer: PlaceAnswer, site: PlacementMap) -> None:
    """Write the pictures, and a page with them, a few sentences and the table of facilities."""
    job, fit = answer.job, answer.fit
    site = replace(site, ranges=answer.ranges, facility_names=answer.names)
    with style.paper_style():
        placement = style.png_of(placement_figure(site, fit.locations, fit.labels, answer.title))
        annealing = style.png_of(annealing_figure(site, fit.stages)) if job.sites is None else None
    (folder / PLACEMENT).write_bytes(placement)
    held = fit.within_limits if answer.bounds.limited else None
    columns = facility_columns(answer)
    blocks: list[Block] = [
        *map(Paragraph, about_placement(site, job.name, fit.labels, answer.distances, held)),
        *(Paragraph(doubt, warning=True) for doubt in job.doubts),
        Picture(placement, "Each point has its own facility's colour.", wide=True),
        Heading("Facilities"),
        CellTable(list(zip(*columns.values(), strict=True)), list(columns)),
    ]
    if annealing is not None:
        (folder / ANNEALING).write_bytes(annealing)
        blocks += [Heading("Solver"), Picture(annealing, "The facilities split apart as β rises.", wide=True)]
    write_page(folder / REPORT, answer.title, blocks)
