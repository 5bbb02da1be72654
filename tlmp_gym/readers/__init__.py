"""Readers of the files that users bring.

| Folder | What it reads | Where to start |
|---|---|---|
| `files/` | any text file or workbook, as cells | `workbook.read_sheets`, `headers.find_table` |
| `load_series/` | a system operator's load file | `load.read_load` |
| `scenario_files/` | a scenario, and the tables that it names | `scenario_file.load_scenario` |
| `grid_imports/` | other programs' cases | `import_case` in `matpower`, `pglib`, `pypsa_network` |

Each folder uses only those above it in this table. All of them use these words alike:

- A `Sheet` is the rows of cells of a text file or of one worksheet, before they have any meaning.
- A `Table` is the part of a sheet that holds data, with a header for each column.
- A row's *number* is the one that an editor shows, and its *index* is its place in a list of rows.
- A *note* is a sentence that tells the user what a reader assumed or changed.
- A *refusal* is an `InputError` that names the cause, and the setting that would mend it.
"""
