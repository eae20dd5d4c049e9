"""The operator's pages.

`live_view` follows the topics, and `morning_checks` holds each night against the next book. `checklist` and `changes`
put what they find into an operator's words. `pages` shows it through the `templates`, and `forms` takes decisions.
`access` says who is asking, and `server` puts it all together.
"""
