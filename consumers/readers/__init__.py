"""What people ask of the topics. Only `replay` writes, and only under another prefix.

`status` says where each event stands. `summaries` keeps its versions at hand, `days` adds up the journal, `backlog`
looks at unread input, and `waits` says what keeps it from being applied, with `advice`. `monitor` serves that as
metrics. `preview` works out what an approval would do; `approving` and `closures` make the two kinds of decision.
`export` nets the `published` records, and `explain` tells one account's story. `standing` reads a day's input, from
which `snapshot_file` finds what a snapshot replaces, and `impact` what a file changes. A replay takes the journal along
as `carried`, and ends with `differences`.
"""
