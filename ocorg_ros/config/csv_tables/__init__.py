"""Reads time series from CSV files, as people, loggers and spreadsheets save them.

`table.read_table` is the entry point. It finds the `header`, splits the `rows`, pivots a table in
`long_format`, and parses the `row_times` and the cells. `cost_file` makes a schedule of the result.
"""
