"""A vendor's ledger: two tables in SQLite."""

#: The file's mark, which spells "dplq", and the version of its tables.
APPLICATION, VERSION = 0x64706C71, 3
# Times are microseconds from 1970, in UTC if the request has offsets. ``total`` is a running sum.
# ``forecast`` is JSON: the request's times, the exact values, and the times of the rows that they
# came from. ``uses`` counts the later releases whose correction it has entered. A release composes
# in equal ``parts``, or by a Gaussian's ``delta`` and ``mu``.
TABLES = """
CREATE TABLE releases (number INTEGER PRIMARY KEY, source TEXT, request TEXT, start INTEGER,
    last INTEGER, kind TEXT, payment REAL, epsilon REAL, total REAL, release TEXT, forecast TEXT,
    uses INTEGER DEFAULT 0, parts INTEGER DEFAULT 1, delta REAL DEFAULT 0, mu REAL DEFAULT 0);
CREATE UNIQUE INDEX by_window ON releases (source, start);
CREATE INDEX by_kind ON releases (source, kind, last);
CREATE TABLE cells (source TEXT, kind TEXT, time INTEGER, name TEXT, value REAL,
    PRIMARY KEY (source, kind, time, name)) WITHOUT ROWID
"""
#: The kinds of cell: an outcome, a count as it was noised, the ε that the rows for a time have
#: given up, and the number of releases made from a row, which is named by its time of issue.
OUTCOME, COUNT, EXPOSURE, SALES = "outcome", "count", "exposure", "sales"
