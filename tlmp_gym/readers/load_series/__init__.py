"""A system operator's load file, read as one value for each interval.

`load.read_load` takes these steps:

1. `load_column` opens the table and finds the column of the load. If the times run along the
   header, `wide` first gives each value a row of its own.
2. `time_columns` finds the columns that tell the time, and `row_times` reads each row's from them.
3. `date_order` tries each order of day and month that the dates allow.
4. For each order, `timeline` sorts the rows, adds up the `zones`, undoes the `clock_changes`, and
   puts the values on an even `time_grid`.

`stamped_rows` joins steps 2 to 4, and a scenario's table of series uses it too.

Times are whole seconds since 1970. A *clock* time is what the file shows, so it may skip or repeat
an hour. A *step* is the length of an interval in seconds. A file's *marks* say whether its stamps
stand for the 'beginning' or the 'ending' of an interval.
"""
