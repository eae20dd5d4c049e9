"""The morning after: checks a day's book and events against the next day's book.

Quantities change by trading, so the evidence is the terms. `overnight` carries each series through the events and
sets aside the positions that the next book has unchanged. `evidence` looks in the rest for what trading cannot give.
`market` does the same for a next book that lists a whole market, and `verdict` puts it into words.
"""
