-- Every table of the store becomes an ordered map, as in a file. store/keys.go has what the keys
-- and values hold. The indexes start empty, and tcdn fills them from the records.

-- A replica of schema 1 fails from here on, and so can neither accept a trigger nor claim a leg.
LOCK TABLE tcdn_replicas, tcdn_triggers, tcdn_legs, tcdn_content, tcdn_labels, tcdn_twins, tcdn_backlogs, tcdn_pauses, tcdn_meters;
DELETE FROM tcdn_replicas;
ALTER TABLE tcdn_content RENAME TO tcdn_old_content;
ALTER TABLE tcdn_pauses RENAME TO tcdn_old_pauses;
DROP TABLE tcdn_labels, tcdn_twins;

-- This is a hash of downstreams, so that a beat need neither write nor read those.
ALTER TABLE tcdn_replicas ADD digest bigint NOT NULL;

-- A replica calls this in place of a write when it finds a schema newer than its own. Every later schema must keep it.
CREATE FUNCTION tcdn_refuse_older() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    RAISE 'a newer tcdn has migrated the database' USING ERRCODE = 'TC001';
END $$;

DO $$
DECLARE name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['records', 'content', 'pauses', 'notes', 'facts', 'receipts', 'states', 'labels', 'keys', 'twins',
                                'ranks', 'wakes', 'queues', 'watches', 'waiters', 'fills', 'failures'] LOOP
        EXECUTE format('CREATE TABLE tcdn_%s (key bytea CONSTRAINT tcdn_%s_key PRIMARY KEY, value bytea NOT NULL)
                        WITH (autovacuum_vacuum_scale_factor = 0.02)', name, name);
    END LOOP;
END $$;
-- A record is written several times within moments. With room on its page, that adds nothing to the index.
ALTER TABLE tcdn_records SET (fillfactor = 50);
ALTER TABLE tcdn_queues SET (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_cost_delay = 0);
CREATE TABLE tcdn_counts (key bytea PRIMARY KEY, value bigint NOT NULL) WITH (fillfactor = 10);

INSERT INTO tcdn_records SELECT uuid_send(id), record FROM tcdn_triggers;
INSERT INTO tcdn_content SELECT uuid_send(id) || int2send(part::smallint), data FROM tcdn_old_content;
INSERT INTO tcdn_pauses SELECT convert_to(downstream, 'UTF8'), int8send(since) FROM tcdn_old_pauses WHERE since > 0;
INSERT INTO tcdn_pauses SELECT '\x00'::bytea || convert_to(downstream, 'UTF8'), int8send(quiet_until) FROM tcdn_old_pauses WHERE quiet_until > 0;
INSERT INTO tcdn_notes SELECT uuid_send(substr(name, 11)::uuid), state FROM tcdn_meters WHERE name LIKE 'tcdn:note:%';
INSERT INTO tcdn_facts SELECT convert_to(substr(name, 11), 'UTF8'), state FROM tcdn_meters WHERE name LIKE 'tcdn:fact:%';
INSERT INTO tcdn_facts SELECT 'tcdn:leased:'::bytea || uuid_send(id) || int2send(leg::smallint), '' FROM tcdn_legs WHERE holder IS NOT NULL OR lapsed;
-- A database that has never been used has nothing to index, and its history is whole.
INSERT INTO tcdn_facts SELECT 'tcdn:reindex', '\x00'
WHERE EXISTS (SELECT FROM tcdn_triggers) OR EXISTS (SELECT FROM tcdn_backlogs) OR EXISTS (SELECT FROM tcdn_notes);

DELETE FROM tcdn_meters WHERE name LIKE 'tcdn:note:%' OR name LIKE 'tcdn:fact:%';
DROP TABLE tcdn_triggers, tcdn_legs, tcdn_backlogs, tcdn_old_content, tcdn_old_pauses;
