"""Adding the distance to a panel's rows, so that the result can be fitted as it is."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fwdint.errors import InputError
from fwdint.io.codes import read_names
from fwdint.io.dialect import Dialect, option
from fwdint.io.files import Source, open_sheet
from fwdint.io.identifiers import explain_mismatch
from fwdint.io.numbers import read_numbers
from fwdint.io.sheet import Sheet, as_text, fold, parse_distinct
from fwdint.merton.prices import parse_price_date
from fwdint.text import quoted
from fwdint.types import Integers


def open_panel(source: Source, dialect: Dialect) -> Sheet:
    """Open the panel that is to get the column `dtd`."""
    # In this role an event column keeps its header, which may say whose codes it has.
    sheet = open_sheet(source, "prices", dialect)
    if isinstance(source, pd.DataFrame):
        sheet = replace(sheet, name="the panel DataFrame")
    sheet.require(("firm", "date"), "The distance is joined to a panel's rows by firm and date.")
    if not sheet.length:
        raise InputError(f"{sheet.name} has a header but no rows. Check how it was exported.")
    if "dtd" in sheet.columns:
        raise InputError(f"{sheet.name} has a column 'dtd' already. Rename or delete it.")
    return sheet


def join_distances(panel: Sheet, distances: pd.DataFrame, months: Integers) -> pd.DataFrame:
    """The panel's rows in their order, with the column `dtd` added.

    `distances` has a row for each firm and month, and `months` are those months. A row of the panel
    takes the firm's last distance in the month, quarter or year that its date names.
    """
    firms, firm = read_names(panel, "firm")
    priced = distances["firm"].unique()
    if cause := explain_mismatch(firms, priced):
        raise InputError(f"{panel.name} and the prices name their firms differently. {cause}")
    dates, codes = parse_distinct(panel, "date", parse_price_date)
    month = np.array([date.month for date in dates])[codes]
    width = np.array([date.width for date in dates])[codes]
    known = pd.Series(distances["dtd"].to_numpy(), [distances["firm"], months])
    values = np.full(panel.length, np.nan)
    for back in range(width.max()):
        wanted = np.isnan(values) & (back < width)
        keys = pd.MultiIndex.from_arrays([firms[firm[wanted]], month[wanted] - back])
        values[wanted] = known.reindex(keys).to_numpy()
    if np.isnan(values).all():
        first = distances.iloc[int(distances["dtd"].notna().argmax())]
        raise InputError(
            f"No row of {panel.name} has a distance. Its first is of {firms[firm[0]]!r} on "
            f"{dates[codes[0]].label}, and the first distance of {first['firm']!r} on "
            f"{first['date']}. Check that the two files have the same firms and months."
        )
    if (blank := np.isnan(values)).any():
        unpriced = sorted(set(firms) - set(priced))
        panel.note(
            f"{blank.sum():,} of {panel.length:,} rows have no distance in their period"
            + (f", and there are no prices for {quoted(unpriced, 5)}" if unpriced else "")
            + ". Fit with --missing last, which takes the firm's latest, or --missing drop."
        )
    keys_read = {"firm": firms[firm], "date": np.array([date.label for date in dates])[codes]}
    columns = {
        name: keys_read[name] if name in keys_read else _cells(panel, name)
        for name in panel.columns
    }
    return pd.DataFrame(columns | {"dtd": values})


def _cells(panel: Sheet, name: str) -> pd.Series:
    """A column as it can be written beside the distances, and still be read as before.

    Numbers whose decimal mark may be a comma are parsed, since a file has one mark throughout.
    """
    cells = panel.columns[name]
    if name in panel.labels and fold(name) == "event":
        cells = panel.labels[name]
    cells = cells.reset_index(drop=True)
    if cells.dtype.kind in "biuf":
        return cells
    text = cells.astype(object).map(as_text, na_action="ignore").astype("string")
    is_plain = panel.delimiter in (",", None) and panel.dialect.decimal != ","
    if text.str.contains("," if is_plain else "[.,]").any():
        try:
            return pd.Series(read_numbers(panel, name, allow_missing=True))
        except InputError as error:
            if option("decimal") in str(error):
                raise
    return text
