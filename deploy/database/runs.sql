-- exdate's payment runs in PostgreSQL. load-postings.sql or Kafka Connect fills the table of lines.
-- It is safe to run again.
CREATE SCHEMA IF NOT EXISTS exdate;
SET search_path TO exdate;

-- A replay carries each run over as it was, so the key leaves the topic out.
CREATE TABLE IF NOT EXISTS posting_records (
    run bigint, line bigint,
    lines bigint NOT NULL, event_id text NOT NULL, venue text NOT NULL, account text NOT NULL, currency text NOT NULL,
    amount numeric NOT NULL, value_date date NOT NULL, approved_by text NOT NULL, approved_at text NOT NULL,
    PRIMARY KEY (run, line),
    -- The time is a line's last cell, and ends with its offset from UTC.
    CONSTRAINT line_is_not_cut_short CHECK (approved_at ~ '[+-]\d\d:\d\d$')
);

CREATE OR REPLACE FUNCTION refuse_other_content() RETURNS trigger
LANGUAGE plpgsql AS $$
BEGIN
    IF NEW IS DISTINCT FROM OLD THEN
        RAISE 'run % line % is known with other content: % is now %', OLD.run, OLD.line, OLD, NEW;
    END IF;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER lines_never_change BEFORE UPDATE ON posting_records
FOR EACH ROW EXECUTE FUNCTION refuse_other_content();

-- The runs that your ledger has taken.
CREATE TABLE IF NOT EXISTS booked_runs (run bigint PRIMARY KEY, booked_at timestamptz NOT NULL DEFAULT now());

CREATE OR REPLACE FUNCTION last_booked_run() RETURNS bigint
LANGUAGE sql AS $$ SELECT coalesce(max(run), 0) FROM exdate.booked_runs $$;

-- Gives the lines of each run that is next and has come whole. Book them in the same transaction as you call it.
CREATE OR REPLACE FUNCTION take_runs() RETURNS SETOF posting_records
LANGUAGE plpgsql AS $$
DECLARE
    next_run bigint;
BEGIN
    LOCK TABLE exdate.booked_runs IN EXCLUSIVE MODE;  -- So that two jobs at once cannot both take a run.
    next_run := exdate.last_booked_run() + 1;
    WHILE (SELECT count(*) = max(lines) FROM exdate.posting_records WHERE run = next_run) LOOP
        INSERT INTO exdate.booked_runs VALUES (next_run);
        RETURN QUERY SELECT * FROM exdate.posting_records WHERE run = next_run ORDER BY line;
        next_run := next_run + 1;
    END LOOP;
END
$$;
