"""What people ask of the topics. Only `replay` writes, and only under another prefix.

`status` says where each event stands: `days` adds up the journal, and `waits` says what keeps an event from being
applied. `monitor` serves that as metrics, and `closures` picks what an acknowledgement closes. `export` nets the
`published` records, `explain` tells one account's story, and `preview` works out what an approval would do. `standing`
finds what a new snapshot replaces. A replay takes the journal along as `carried`, and ends with `differences`.
"""
