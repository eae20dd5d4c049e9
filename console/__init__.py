"""The operator's pages.

`live_view` follows the topics, and `checklist` and `changes` put what it finds into an operator's words. `pages` shows
that through the `templates`, and `forms` takes decisions. `access` says who is asking, and `server` puts it together.
"""
