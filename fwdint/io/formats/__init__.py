"""File formats: from a file's bytes to a `RawTable` of headers and unparsed cells.

These modules use `limits`, `dialect`, `sheet` and `headers` of `fwdint.io`. Their caller is
`fwdint.io.files`, which also reads Parquet.

raw_table    `RawTable`, which every reader returns
compression  gzip, bzip2, xz, zstd and zip, which are undone first
delimited    CSV and other delimited text, and its encodings
workbook     xlsx
statistical  Stata and SAS
"""
