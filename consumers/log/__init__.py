"""Kafka, and the state that is kept there.

`interface` says what the service needs of Kafka; `kafka_log` and `kafka_group` supply it. A `cursor` holds one
partition's committed offset with its `note`, and `progress` reads all the notes. Each topic that never expires has a
follower: `history` for the adjustments, `journal`, `decisions`, `controls` and `postings`. `days` adds up the journal.
`version_state`, `wait_kinds` and `acknowledged` say what those records mean. `partitioning` places accounts, `decoding`
gives an input the same verdict every time, `entries` takes outputs apart, and `metrics` lists what is measured.
"""
