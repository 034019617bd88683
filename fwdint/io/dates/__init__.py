"""Dates: from cells as users write them to period numbers.

These modules use `limits`, `dialect` and `sheet` of `fwdint.io`.

forms      parsing a date that is unambiguous by itself
parts      joining a date that is in several columns
zones      timestamps whose month depends on the time zone
ambiguous  rewriting the other dates, such as 01/02/2020; `open_sheet` does this on opening a file
calendar   `Calendar`: a frequency, and the number of the period in which a date falls
"""
