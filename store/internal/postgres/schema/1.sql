-- A record, in CBOR as in a file, is the truth. Every other column is derived from it.
-- Times are microseconds since 1970, by the replicas' clocks.
CREATE TABLE tcdn_triggers (
    id       uuid PRIMARY KEY,
    upstream text COLLATE "C" NOT NULL,
    state    text COLLATE "C", -- NULL once it is deleted
    edition  smallint NOT NULL,
    priority smallint NOT NULL,
    wake     bigint NOT NULL,
    key      bytea,
    record   bytea NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0.02);
CREATE INDEX ON tcdn_triggers (upstream, state, id) WHERE state IS NOT NULL;
CREATE INDEX ON tcdn_triggers (wake, id) WHERE wake > 0;
CREATE INDEX ON tcdn_triggers (upstream, id) WHERE state = 'pending' AND priority > 0;
CREATE UNIQUE INDEX ON tcdn_triggers (upstream, key) WHERE key IS NOT NULL;

-- Part 0 is what was asked, 1 the URLs found in its lists, and 2 and up what each leg sends.
CREATE TABLE tcdn_content (
    id   uuid,
    part integer,
    data bytea NOT NULL,
    PRIMARY KEY (id, part)
);

CREATE TABLE tcdn_labels (
    upstream text COLLATE "C",
    label    text COLLATE "C",
    id       uuid,
    edition  smallint NOT NULL,
    PRIMARY KEY (upstream, label, id)
);

CREATE TABLE tcdn_twins (
    fingerprint bytea,
    upstream    text COLLATE "C",
    id          uuid NOT NULL,
    PRIMARY KEY (fingerprint, upstream)
);

-- A leg has a row while it is open, has a task, or is leased.
CREATE TABLE tcdn_legs (
    downstream text COLLATE "C" NOT NULL,
    id         uuid,
    leg        integer,
    upstream   text COLLATE "C" NOT NULL,
    class      smallint NOT NULL, -- 0 if it has no task
    rank       smallint NOT NULL, -- 100 less the priority
    due        bigint NOT NULL,
    merge      bytea,
    location   bytea, -- set while it is watched
    created    bigint, -- set while it is open
    holder     bigint, -- the replica that has leased it
    lapsed     boolean NOT NULL DEFAULT false, -- an earlier holder never said how it went
    PRIMARY KEY (id, leg)
) WITH (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_cost_delay = 0);
CREATE INDEX ON tcdn_legs (downstream, class, upstream, rank, due, id, leg) WHERE class > 0 AND holder IS NULL;
-- A whole location may be too long for an index.
CREATE INDEX ON tcdn_legs (downstream, substr(location, 1, 1024)) WHERE location IS NOT NULL;
CREATE INDEX ON tcdn_legs (downstream, created) WHERE created IS NOT NULL;
CREATE INDEX ON tcdn_legs (holder) WHERE holder IS NOT NULL;

-- A backlog is the sum over its slots, so that commits seldom wait for one another.
CREATE TABLE tcdn_backlogs (
    kind  smallint,
    name  text COLLATE "C",
    slot  integer,
    count bigint NOT NULL,
    PRIMARY KEY (kind, name, slot)
) WITH (fillfactor = 10);

CREATE TABLE tcdn_pauses (
    downstream  text COLLATE "C" PRIMARY KEY,
    since       bigint NOT NULL DEFAULT 0, -- an operator's
    quiet_until bigint NOT NULL DEFAULT 0 -- the downstream's own
);

CREATE TABLE tcdn_meters (
    name  text COLLATE "C" PRIMARY KEY,
    state bytea NOT NULL
) WITH (fillfactor = 10);

-- Those of signed URIs that have been used.
CREATE TABLE tcdn_nonces (
    hash  bytea PRIMARY KEY,
    until bigint NOT NULL
);
CREATE INDEX ON tcdn_nonces (until);

-- All of a replica's leases stand and fall with its row. This time is by the database's clock.
CREATE TABLE tcdn_replicas (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    pid         text NOT NULL,
    downstreams text[] NOT NULL,
    until       timestamptz NOT NULL
) WITH (fillfactor = 10);
