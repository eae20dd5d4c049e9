"""What people ask of the topics, and what they decide.

`status` says where each event and each of the `nights` stands. From an event's `facts` come its `waits`, each with its
`advice`. `second_look` holds them against acknowledgements, and `cash_waits` adds what the `next_run` needs, given the
`bookings` by hand. `backlog` looks at unread input, and `monitor` serves it all as metrics.

`preview` shows what an approval would do, from the `group_books`, and `deciding` makes every decision. An `outlook`
gives the estimates for `upcoming` events. `export` nets the `published` records, and `explain` and `statement` tell one
account's story. `snapshot_file` finds what a snapshot replaces, and `impact` what a file changes. A `replay` takes
along the `carried` journal and the `carried_runs`, and ends with `differences`.
"""
