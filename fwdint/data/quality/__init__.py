"""Whether a panel can be trusted, and where its rows and exits went. Nothing here alters data.

checks     errors and warnings about dates, events and identifiers that need the whole panel
layout     tables whose rows last longer than a period, and the options that read them
spelling   identifiers that a file writes otherwise than the panel
screening  warnings about covariates: outliers, leakage of the event, levels not seen before
audit      the count of rows and exits that were read, used and dropped, with the reasons
"""
