"""Reading tables: from a file, a database or a DataFrame to numbers, names, codes and dates.

`files.open_sheet` gives a `Sheet` of unparsed cells, and the caller then parses the columns that it
needs. Nothing here builds or imports a panel: that is `fwdint.data`. All that is known of a file's
purpose is its *role*, a word such as "macro" or "events", which says what key columns to look for.

Read in this order. A module imports only those above it, so the two folders come in the middle.

What everything else shares:
    limits       the largest inputs that are read
    locations    paths and database URLs, and names for them that are safe to show
    dialect      `Dialect`: the user's options on how files are written
    sheet        `Sheet`: an opened file, and errors that name the row and column
    vendors      what CRSP, Compustat and others mean by their headers
    headers      finding the header row, and the firm, date and event columns

Parsing and checking columns:
    numbers      numbers in any notation, and missing values
    codes        identifiers, categories and event codes
    dates/       from date cells to period numbers
    identifiers  why identifiers fail to match
    duplicates   rows that repeat a firm and date

Opening a file:
    formats/     to a table of cells from CSV, Parquet, xlsx, Stata, SAS and databases
    rows         rows that hold no data, such as units and footnotes
    files        `open_sheet`, which uses all of the above
"""
