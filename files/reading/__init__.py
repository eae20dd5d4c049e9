"""Reads users' tables, in one pipeline: source rows, layout, reference, model.

1. `sheets`, `xml_sheets` and `sections` give a file's rows as cells.
2. `header` finds the headings and the `layout` that they belong to. `table` then gives each row's cells under our
   names for them (`columns`), and reads them as people type them (`spelling`, `markets`).
3. `series` completes a position's terms from the `reference` tables and the defaults.
4. `positions` and `inputs` make the models. `competing_rows` decides which of a position's several rows counts.
"""
