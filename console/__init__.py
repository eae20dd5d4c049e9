"""The operator's pages. They only read.

`live_view` follows the topics and keeps what was slow to work out. `pages` turns that into what the `templates` show,
and `server` guards and serves them.
"""
