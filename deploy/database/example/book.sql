-- A firm's own tables: its lots, with the view that exdate is fed from, and its ledger.
CREATE TABLE lots (
    lot_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    business_date date NOT NULL, account text NOT NULL, venue text NOT NULL, product text NOT NULL,
    kind text NOT NULL, expiry date NOT NULL, strike numeric, version integer NOT NULL DEFAULT 0,
    lot_size numeric NOT NULL, underlying text NOT NULL, currency text NOT NULL,
    long bigint NOT NULL, short bigint NOT NULL, settlement_price numeric,
    flex boolean, lepo boolean, strike_decimals integer, price_decimals integer
);

-- exdate takes one row for each position, so the lots are summed. Lots that disagree on a term stay apart, and are refused.
CREATE VIEW exdate_book AS
SELECT business_date, account, venue, product, kind, expiry, strike, version, lot_size, underlying, currency,
       sum(long) AS long, sum(short) AS short, settlement_price,
       coalesce(flex, false) AS flex, coalesce(lepo, false) AS lepo, strike_decimals, price_decimals
FROM lots
GROUP BY business_date, account, venue, product, kind, expiry, strike, version, lot_size, underlying, currency,
         settlement_price, coalesce(flex, false), coalesce(lepo, false), strike_decimals, price_decimals;

CREATE TABLE ledger (
    run bigint NOT NULL, account text NOT NULL, venue text NOT NULL, event_id text NOT NULL, value_date date NOT NULL,
    currency text NOT NULL, amount numeric NOT NULL
);
