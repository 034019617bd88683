"""File formats: from a file's bytes to a `RawTable` of headers and unparsed cells.

Their caller is `fwdint.io.files`.

raw_table    `RawTable`, which every reader returns
compression  gzip, bzip2, xz, zstd and zip, which are undone first
delimited    CSV and other delimited text, and its encodings
parquet      Parquet files, and folders of them
workbook     xlsx
statistical  Stata and SAS
database     a table or a query, through SQLAlchemy
"""
