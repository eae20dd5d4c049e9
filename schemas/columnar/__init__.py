"""Avro in columns: thousands of records side by side, a field at a time, with numpy doing the loops.

Everything here follows from a schema, and knows nothing of what the records mean. `walker` finds each field's bytes.
`reader` turns them into checked columns, working on each distinct value once through a `dictionary`. `writer` goes the
other way, and `growing` is a column that can be added to. Nothing here refuses a record: one that is not plainly
valid is left to fastavro and pydantic.
"""
