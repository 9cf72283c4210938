"""A GPS receiver's log of NMEA 0183 sentences, as a table with a row a fix."""

import re
from datetime import datetime, timedelta
from typing import Any

from simtrack.readers.coordinates import LONLAT
from simtrack.readers.reading import Reading, Table, from_records

# Loggers put their own text before a sentence, and after its checksum.
SENTENCE = re.compile(rb"\$[A-Z]{2}(?:RMC|GGA|GLL|ZDA),[-\w.,]*(?:\*\w\w)?")


def read_nmea(data: bytes, reading: Reading) -> Table:
    """One fix for each time. A sentence with no date takes it from the last one that has."""
    try:
        import pynmea2
    except ImportError:
        raise reading.error("NMEA is read by pynmea2; pip install 'simtrack[maps]' adds it") from None
    fixes: list[tuple[Any, datetime | None, float, float]] = []
    first = last = None
    for text in SENTENCE.findall(data):
        try:
            sentence = pynmea2.parse(text.decode())
            if not getattr(sentence, "is_valid", True):  # a receiver with no fix may have the wrong date too
                reading.drop("sentence with no fix", 1)
                continue
            clock = sentence.timestamp.replace(tzinfo=None)
            if hasattr(sentence, "datestamp"):
                last = datetime.combine(sentence.datestamp, clock)
                first = first or last
            if sentence.sentence_type != "ZDA":
                fixes.append((clock, last, sentence.longitude, sentence.latitude))
        except (ValueError, TypeError, AttributeError):
            reading.drop("damaged sentence", 1)
    records: dict[str, dict[str, str]] = {}
    for clock, known, lon, lat in fixes:
        time = _nearest(clock, known) if (known := known or first) else clock
        records.setdefault(str(time), {"time": time.isoformat(), "lon": f"{lon:.9f}", "lat": f"{lat:.9f}"})
    if not records:
        raise reading.error("holds NMEA sentences, but none with a valid fix")
    reading.note("NMEA sentences")
    return from_records(list(records.values()), "fix", ["lon", "lat"], LONLAT)


def _nearest(clock: Any, known: datetime) -> datetime:
    """The moment with this time of day that is nearest to `known`."""
    moment = datetime.combine(known, clock)
    return moment + timedelta(days=round((known - moment) / timedelta(days=1)))
