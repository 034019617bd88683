"""Times whose zone decides their month: midnight on 1 January in Berlin is 31 December in UTC."""

import re
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from fwdint.io.dialect import option
from fwdint.io.limits import YEARS
from fwdint.io.sheet import Sheet

_TIMESTAMP = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(?:[.,]\d+)? ?(?:(Z|UTC|GMT)|([+-][\d:]{2,5}))?",
    re.ASCII | re.IGNORECASE,
)
_DAY, _HOUR = timedelta(days=1), timedelta(hours=1)


def local_dates(sheet: Sheet, texts: list[str]) -> dict[int, str]:
    """The date in the user's `time_zone` of each timestamp among `texts`, by its position.

    With no such option, dates stay as they are written, with a warning if that is in doubt.
    """
    stamps = _timestamps(texts)
    # Midnights are dates, in whichever zone they are written.
    if all(stamp.time() == time() for stamp in stamps.values()):
        return {}
    if sheet.dialect.time_zone is not None:
        return _in_zone(sheet, stamps, ZoneInfo(sheet.dialect.time_zone))
    if (doubtful := _in_another_month(stamps)) is not None:
        doubt = (
            f"{texts[doubtful]!r} is read as {stamps[doubtful]:%Y-%m}, but may be midnight in a "
            f"time zone where the month is another. Name the zone with {option('time_zone')}, "
            "such as Europe/Berlin, or UTC to keep the dates as they are written."
        )
        sheet.note(doubt)
        if len(stamps) > 1 or stamps[doubtful].hour >= 22:
            sheet.warn(f"{sheet.name}, column {sheet.header('date')!r}: {doubt}")
    return {}


def _in_zone(sheet: Sheet, stamps: dict[int, datetime], zone: ZoneInfo) -> dict[int, str]:
    """The dates in `zone`. Times with no zone are UTC only if that makes them all midnights."""
    local = {
        code: stamp.replace(tzinfo=stamp.tzinfo or UTC).astimezone(zone)
        for code, stamp in stamps.items()
    }
    if not all(stamp.time() in (time(), time(23, 59, 59)) for stamp in local.values()):
        local = {code: stamp for code, stamp in local.items() if stamps[code].tzinfo}
    if local:
        sheet.note(f"times are dated in the time zone {zone.key}.")
    return {code: stamp.date().isoformat() for code, stamp in local.items()}


def _timestamps(texts: list[str]) -> dict[int, datetime]:
    stamps = {}
    for code, text in enumerate(texts):
        if (match := _TIMESTAMP.fullmatch(text)) and int(text[:4]) in YEARS:
            # One that is not in the calendar is refused later, with its row.
            with suppress(ValueError):
                stamps[code] = datetime.fromisoformat(
                    match[1] + ("Z" if match[2] else match[3] or "")
                )
    return stamps


def _in_another_month(stamps: dict[int, datetime]) -> int | None:
    """A timestamp whose month would change, if all are some zone's midnight written in UTC.

    The last second of a day counts as midnight. Times with no zone are taken as they are, unless
    they move by an hour, as midnight does in UTC with daylight saving.
    """
    offsets, moved = set(), None
    for code, stamp in stamps.items():
        ends_day = stamp.second == 59
        instant = stamp + timedelta(seconds=ends_day)
        if stamp.utcoffset() or instant.second or instant.minute % 15:
            return None
        since = timedelta(hours=instant.hour, minutes=instant.minute)
        # Zones run from 12 hours behind UTC to 14 ahead. Noon is a way to write a plain date.
        offset = _DAY - since if since > 10 * _HOUR and since != 12 * _HOUR else -since
        offsets.add(offset)
        if moved is None and (stamp + offset).month != stamp.month:
            moved = code
    spread = max(offsets) - min(offsets)
    has_zone = any(stamp.tzinfo for stamp in stamps.values())
    return moved if spread == _HOUR or (has_zone and not spread) else None
