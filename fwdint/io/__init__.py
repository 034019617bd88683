"""Reading files: from a path or DataFrame to columns of numbers, names, codes and dates.

`files.open_sheet` gives a `Sheet` of unparsed cells, and the caller then parses the columns that it
needs. Nothing here builds or imports a panel: that is `fwdint.data`. All that is known of a file's
purpose is its *role*, a word such as "macro" or "events", which says what key columns to look for.

Read in this order. A module imports only those above it, so the two folders come in the middle.

What everything else shares:
    limits       the largest inputs that are read
    dialect      `Dialect`: the user's options on how files are written
    sheet        `Sheet`: an opened file, and errors that name the row and column
    headers      finding the header row, and the firm, date and event columns

Opening a file:
    formats/     from bytes to a table of cells: CSV, xlsx, Stata, SAS, compressed files
    dates/       from date cells to period numbers
    files        `open_sheet`, which uses all of the above

Parsing and checking the columns of an opened file:
    numbers      numbers in any notation, and missing values
    codes        identifiers, categories and event codes
    identifiers  why identifiers fail to match
    duplicates   rows that repeat a firm and date
"""
