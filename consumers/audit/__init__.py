"""Replays the inputs through the engine and checks the published records against them. It only reads Kafka.

`run` takes a cut through the live system. `plans` and `approvals` check the adjustments. `partition` sorts a
partition's records into a `spool`, makes the `expected` ones as the service would, and has a `ledger` follow each
account that differs. `second_opinion` checks each series and a `sample` again, with none of the service's fast code.
`runs` checks the payment runs against their signatures and against what is owed.
"""
