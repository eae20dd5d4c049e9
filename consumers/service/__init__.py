"""One member of the consumer group.

`member` gives turns to the `planner`, which publishes each `planning_step`, and to an `applier` for each partition of
positions or orders. An applier's `selector` validates every record, and makes a `selection` of those on the day's
`watchlist`; an `intake` is the selections of one transaction. Its `days_in_hand` hold each day's `standing_rows`, and
`schedules` holds what the engine makes of each series. What the `journals` are to say of a day comes from `tally`,
`snapshots` and `ageing`; `migration` works it out for topics that had no journal.

The planner also makes the payment `runs`. Beside it, the `checker` has a `night_check` made of `two_books` for each of
the `nights`. Both read a day's `standing_input`.
"""
