-- Takes the output of `exdate postings` on standard input. It stops if a known line has other content.
\set ON_ERROR_STOP on
SET client_encoding TO 'UTF8';
BEGIN;
CREATE TEMPORARY TABLE incoming (LIKE exdate.posting_records) ON COMMIT DROP;
\copy incoming FROM pstdin CSV HEADER

-- Text that a spreadsheet would take for a formula comes with an apostrophe in front.
CREATE OR REPLACE FUNCTION pg_temp.as_sent(cell text) RETURNS text
LANGUAGE sql AS $$ SELECT regexp_replace(cell, '^''(''*[=+@\t\r-])', '\1') $$;

INSERT INTO exdate.posting_records
SELECT run, line, lines, pg_temp.as_sent(event_id), venue, pg_temp.as_sent(account), currency, amount, value_date,
       pg_temp.as_sent(approved_by), approved_at
FROM incoming
ORDER BY run, line
ON CONFLICT (run, line) DO UPDATE
SET (lines, event_id, venue, account, currency, amount, value_date, approved_by, approved_at) = (
    excluded.lines, excluded.event_id, excluded.venue, excluded.account, excluded.currency, excluded.amount,
    excluded.value_date, excluded.approved_by, excluded.approved_at
);
COMMIT;
