-- exdate's other results in PostgreSQL. Kafka Connect fills the four tables, and everything else reads the views.
-- It is safe to run again. The payment runs are in runs.sql.
CREATE SCHEMA IF NOT EXISTS exdate;
SET search_path TO exdate;

-- Each row is one entry of the payments topic. A reversal is an entry too, with its amount negated.
CREATE TABLE IF NOT EXISTS payment_records (
    topic text, entry_id text,
    payment_id text NOT NULL, retracted boolean NOT NULL, account text NOT NULL, event_id text NOT NULL,
    venue text NOT NULL, product text NOT NULL, kind text NOT NULL, expiry date NOT NULL, strike numeric,
    version bigint NOT NULL, flex boolean NOT NULL, lepo boolean NOT NULL, reason text NOT NULL,
    net_contracts bigint NOT NULL, per_contract numeric NOT NULL, amount numeric NOT NULL, currency text NOT NULL,
    value_date date NOT NULL, source_partition bigint, source_offset bigint, step bigint,
    PRIMARY KEY (topic, entry_id)
);

-- In the other three, each row is the latest record with its id.
CREATE TABLE IF NOT EXISTS position_records (
    topic text, position_id text,
    retracted boolean NOT NULL, business_date date NOT NULL, account text NOT NULL, event_id text NOT NULL,
    venue text NOT NULL, product text NOT NULL, kind text NOT NULL, expiry date NOT NULL, strike numeric,
    version bigint, flex boolean, lepo boolean, lot_size numeric NOT NULL, underlying text NOT NULL,
    currency text NOT NULL, long bigint NOT NULL, short bigint NOT NULL, settlement_price numeric,
    strike_decimals bigint, price_decimals bigint, ratio numeric,
    old_product text NOT NULL, old_strike numeric, old_version bigint NOT NULL, old_lot_size numeric NOT NULL,
    old_underlying text NOT NULL, source_partition bigint, source_offset bigint, step bigint,
    PRIMARY KEY (topic, position_id)
);

CREATE TABLE IF NOT EXISTS cancellation_records (
    topic text, cancellation_id text,
    retracted boolean NOT NULL, warning text, business_date date NOT NULL, account text NOT NULL,
    order_id text NOT NULL, event_id text NOT NULL, venue text NOT NULL, product text NOT NULL,
    cancel_after date NOT NULL, resubmit_from date NOT NULL, source_partition bigint, source_offset bigint, step bigint,
    PRIMARY KEY (topic, cancellation_id)
);

CREATE TABLE IF NOT EXISTS exception_records (
    topic text, exception_id text,
    retracted boolean NOT NULL, severity text NOT NULL, code text NOT NULL, venue text, event_id text, account text,
    message text NOT NULL, original_key bytea, original_value bytea, original_size bigint,
    source_topic text, source_partition bigint, source_offset bigint, step bigint,
    PRIMARY KEY (topic, exception_id)
);

-- A replay repeats every result under a new topic prefix. Exactly one prefix counts for each effective date.
CREATE TABLE IF NOT EXISTS prefixes (prefix text PRIMARY KEY, first_day date NOT NULL, until_day date NOT NULL);

CREATE OR REPLACE FUNCTION use_prefix(new_prefix text, from_day date DEFAULT '-infinity') RETURNS void
LANGUAGE sql AS $$
    DELETE FROM exdate.prefixes WHERE prefix = new_prefix OR first_day >= from_day;
    UPDATE exdate.prefixes SET until_day = least(until_day, from_day);
    INSERT INTO exdate.prefixes VALUES (new_prefix, from_day, 'infinity');
$$;

CREATE OR REPLACE VIEW payments AS
SELECT payment_id, event_id, account, venue, product, kind, expiry, trim_scale(strike) AS strike, version, flex, lepo,
       reason, sum(net_contracts) AS net_contracts, trim_scale(per_contract) AS per_contract,
       trim_scale(sum(amount)) AS amount, currency, value_date
FROM payment_records
JOIN prefixes ON topic = prefix || 'payments' AND value_date >= first_day AND value_date < until_day
GROUP BY payment_id, event_id, account, venue, product, kind, expiry, strike, version, flex, lepo, reason,
         per_contract, currency, value_date
HAVING sum(amount) <> 0;

CREATE OR REPLACE VIEW cash_by_account AS
SELECT account, venue, event_id, value_date, currency, sum(amount) AS amount
FROM payments
GROUP BY account, venue, event_id, value_date, currency;

CREATE OR REPLACE VIEW standing_positions AS
SELECT business_date, account, venue, product, kind, expiry, trim_scale(strike) AS strike, version,
       trim_scale(lot_size) AS lot_size, underlying, currency, long, short,
       trim_scale(settlement_price) AS settlement_price, flex, lepo, event_id, trim_scale(ratio) AS ratio,
       old_product, trim_scale(old_strike) AS old_strike, old_version, trim_scale(old_lot_size) AS old_lot_size,
       old_underlying, position_id
FROM position_records
JOIN prefixes ON topic = prefix || 'adjusted-positions' AND business_date >= first_day AND business_date < until_day
WHERE NOT retracted;

CREATE OR REPLACE VIEW series_changes AS
SELECT business_date, event_id, venue, kind, expiry, old_product, product AS new_product, old_strike,
       strike AS new_strike, old_version, version AS new_version, old_lot_size, lot_size AS new_lot_size,
       old_underlying, underlying AS new_underlying, count(*) AS positions
FROM standing_positions
GROUP BY business_date, event_id, venue, kind, expiry, old_product, product, old_strike, strike, old_version, version,
         old_lot_size, lot_size, old_underlying, underlying;

CREATE OR REPLACE VIEW open_cancellations AS
SELECT order_id, account, venue, product, event_id, cancel_after, resubmit_from, cancellation_id
FROM cancellation_records
JOIN prefixes ON topic = prefix || 'order-cancellations' AND resubmit_from >= first_day AND resubmit_from < until_day
WHERE NOT retracted;

-- Acknowledgements are not on this topic, so `exdate status` may have closed some of these.
CREATE OR REPLACE VIEW exceptions AS
SELECT DISTINCT severity, code, coalesce(event_id, '') AS event_id, coalesce(account, '') AS account, message
FROM exception_records
JOIN prefixes ON topic = prefix || 'exceptions' AND until_day = 'infinity'
WHERE NOT retracted;

-- Only with approval off, where there are no runs: what your ledger has taken.
-- Book what `take_unbooked()` gives, in the same transaction as you call it.
CREATE TABLE IF NOT EXISTS booked (
    payment_id text NOT NULL, account text NOT NULL, event_id text NOT NULL, value_date date NOT NULL,
    currency text NOT NULL, amount numeric NOT NULL, booked_at timestamptz NOT NULL DEFAULT now()
);

CREATE OR REPLACE VIEW unbooked AS
SELECT payment_id, account, event_id, value_date, currency, sum(amount) AS amount
FROM (
    SELECT payment_id, account, event_id, value_date, currency, amount FROM payments
    UNION ALL
    SELECT payment_id, account, event_id, value_date, currency, -amount FROM booked
) AS owed_less_booked
GROUP BY payment_id, account, event_id, value_date, currency
HAVING sum(amount) <> 0;

CREATE OR REPLACE FUNCTION take_unbooked() RETURNS SETOF booked
LANGUAGE sql AS $$
    LOCK TABLE exdate.booked IN EXCLUSIVE MODE;  -- So that two jobs at once cannot both take an amount.
    INSERT INTO exdate.booked SELECT * FROM exdate.unbooked RETURNING *;
$$;

SELECT use_prefix('exdate.') WHERE NOT EXISTS (SELECT FROM prefixes);
