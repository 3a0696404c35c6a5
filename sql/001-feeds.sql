-- A feed follows some columns of one table: triggers write their old and new values to a log, from
-- which sidecars keep their indexes and histograms up to date. docs/architecture.md has the invariants.

CREATE TABLE mosaic.settings (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  -- In bytes. Past it, writers discard entries, and whatever depended on them is loaded again.
  log_limit bigint NOT NULL DEFAULT 134217728 CHECK (log_limit >= 1048576)
);
INSERT INTO mosaic.settings DEFAULT VALUES;

CREATE TABLE mosaic.feeds (
  id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  relation regclass NOT NULL,
  columns text[] NOT NULL,
  -- Names survive a dump, and numbers survive a rename. The numbers hold while the OID is the same.
  relation_oid oid NOT NULL,
  column_numbers smallint[] NOT NULL,
  -- Its entries say how many rows changed, and hold none of them.
  counts_only boolean NOT NULL
);

CREATE TABLE mosaic.log (
  feed integer NOT NULL,
  xid xid8 NOT NULL DEFAULT pg_current_xact_id(),
  -- Anyone can put a capture function on a table of their own, so readers check where an entry is from.
  relation oid,
  changes integer NOT NULL DEFAULT 0,
  -- Rows in record_send's format, end to end. With neither, the entry says that changes were lost.
  removed bytea,
  added bytea
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000);
ALTER TABLE mosaic.log ALTER removed SET STORAGE EXTERNAL, ALTER added SET STORAGE EXTERNAL;
CREATE INDEX ON mosaic.log (feed, xid);
-- Or a publication FOR ALL TABLES would forbid trimming it.
ALTER TABLE mosaic.log REPLICA IDENTITY FULL;

-- One row for each feed that each running engine follows.
CREATE TABLE mosaic.readers (
  feed integer,
  -- The key of an advisory lock that the engine holds for as long as it is connected. A stored histogram,
  -- which needs no engine, has 0.
  session integer,
  -- It needs no entry that is visible in this snapshot; with NULL, none at all.
  position pg_snapshot,
  state text NOT NULL,
  reason text,
  rows bigint,
  bytes bigint,
  pending bigint,
  PRIMARY KEY (feed, session)
);

-- With no policy, this shuts out pg_read_all_data and roles with default privileges, too.
ALTER TABLE mosaic.log ENABLE ROW LEVEL SECURITY;
ALTER TABLE mosaic.readers ENABLE ROW LEVEL SECURITY;
ALTER TABLE mosaic.feeds ENABLE ROW LEVEL SECURITY;

CREATE FUNCTION mosaic.live_sessions() RETURNS SETOF integer LANGUAGE sql
SET search_path = pg_catalog, pg_temp AS $$
  -- 1836020577 is "mosa".
  SELECT objid::integer FROM pg_locks
  WHERE locktype = 'advisory' AND classid = 1836020577 AND objsubid = 2 AND granted
$$;

-- The table with its partitions or inheritance children.
CREATE FUNCTION mosaic.members(root oid) RETURNS oid[] LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN ARRAY(
    WITH RECURSIVE tree (member) AS (
      SELECT root UNION SELECT inhrelid FROM pg_inherits, tree WHERE inhparent = member)
    SELECT member FROM tree ORDER BY 1);
END $$;

-- A column's type beneath any domains, by its name in pg_type. NULL if there is no such column.
CREATE FUNCTION mosaic.column_type(relation oid, column_name text) RETURNS text LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp AS $$
  WITH RECURSIVE chain (type) AS (
    SELECT atttypid FROM pg_attribute WHERE attrelid = relation AND attname = column_name AND attnum > 0
    UNION ALL SELECT typbasetype FROM pg_type, chain WHERE oid = type AND typtype = 'd')
  -- A user's type must not pass for the built-in or PostGIS type of the same name.
  SELECT CASE WHEN typnamespace = 'pg_catalog'::regnamespace OR typname = 'geometry' AND typtype = 'b'
    THEN typname::text ELSE oid::regtype::text END
  FROM pg_type, chain WHERE oid = type AND typtype <> 'd'
$$;

-- Whether the current role has the privilege to read the columns.
CREATE FUNCTION mosaic.may_read(relation oid, columns text[]) RETURNS boolean LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp AS $$
  SELECT has_table_privilege(relation, 'SELECT') OR cardinality(columns) = (
    SELECT count(*) FROM pg_attribute
    WHERE attrelid = relation AND attname = ANY (columns) AND has_column_privilege(relation, attnum, 'SELECT'))
$$;

-- For SECURITY DEFINER functions, in which current_user is no longer the caller.
CREATE FUNCTION mosaic.require_owner(relation regclass) RETURNS void LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  caller name := COALESCE(NULLIF(current_setting('role'), 'none'), session_user);
BEGIN
  IF NOT (SELECT pg_has_role(caller, relowner, 'USAGE') FROM pg_class WHERE oid = relation) THEN
    RAISE insufficient_privilege USING MESSAGE = format('must be owner of table %s', relation),
      HINT = 'Run the statement as the table''s owner.';
  END IF;
END $$;

-- The body of a feed's trigger function. Its SQL is static, so that plans are cached; when a column
-- is gone, the handler turns the error into an entry that says changes were lost. The handler's
-- subtransaction writes nothing, and so takes no transaction id. It avoids sequences and random(),
-- whose state users can see, and NOTIFY, which would break PREPARE TRANSACTION.
CREATE FUNCTION mosaic.capture_source(feed integer, relation oid, columns text[], counts_only boolean)
RETURNS text LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT format($body$
-- Generated by mosaic.capture_source, for column types %5$s.
DECLARE
  removed bytea;
  added bytea;
  removed_rows integer := 0;
  added_rows integer := 0;
  weight bigint;
  dice float8;
BEGIN
  BEGIN
    IF TG_LEVEL = 'ROW' THEN
      IF TG_OP <> 'INSERT' THEN removed := record_send(ROW(%3$s)); removed_rows := 1; END IF;
      IF TG_OP <> 'DELETE' THEN added := record_send(ROW(%4$s)); added_rows := 1; END IF;
    ELSE
      IF TG_OP <> 'INSERT' THEN
        SELECT string_agg(record, ''), count(*) INTO removed, removed_rows
        FROM (SELECT record_send(ROW(%2$s)) AS record FROM old_rows AS r LIMIT 2000001) AS first_rows;
      END IF;
      IF TG_OP <> 'DELETE' THEN
        SELECT string_agg(record, ''), count(*) INTO added, added_rows
        FROM (SELECT record_send(ROW(%2$s)) AS record FROM new_rows AS r LIMIT 2000001) AS first_rows;
      END IF;
    END IF;
    weight := 100 + COALESCE(length(removed), 0) + COALESCE(length(added), 0);
    IF removed_rows > 2000000 OR added_rows > 2000000 OR weight > 134217728 THEN
      RAISE program_limit_exceeded;
    END IF;
    IF removed IS NOT DISTINCT FROM added THEN RETURN NULL; END IF;%6$s
  EXCEPTION WHEN OTHERS THEN
    removed := NULL;
    added := NULL;
    weight := 100;
  END;
  INSERT INTO mosaic.log (feed, relation, changes, removed, added)
  VALUES (%1$s, TG_RELID, greatest(removed_rows, added_rows), removed, added);

  -- About once in 16 kB of entries.
  dice := (hashfloat8(date_part('epoch', clock_timestamp())) & 1073741823) / 1073741824::float8;
  IF dice * 16384 < weight THEN PERFORM mosaic.bound_log(weight / (dice + 1e-9)); END IF;
  RETURN NULL;
END
$body$,
    feed,
    string_agg(format('r.%I', name), ', ' ORDER BY position),
    string_agg(format('OLD.%I', name), ', ' ORDER BY position),
    string_agg(format('NEW.%I', name), ', ' ORDER BY position),
    -- Sessions keep a compiled function until it is replaced, which a change of type must bring about.
    md5(string_agg(format_type(atttypid, atttypmod), ', ' ORDER BY position)),
    CASE WHEN counts_only THEN $lines$
    removed := '';
    added := '';
    weight := 100;$lines$ END)
  FROM unnest(columns) WITH ORDINALITY AS c (name, position)
  LEFT JOIN pg_attribute ON attrelid = relation AND attname = name
$$;

CREATE FUNCTION mosaic.write_capture(feed mosaic.feeds) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format('CREATE OR REPLACE FUNCTION mosaic.capture_%s() RETURNS trigger LANGUAGE plpgsql
    SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS %L',
    feed.id, mosaic.capture_source(feed.id, feed.relation, feed.columns, feed.counts_only));
  EXECUTE format('GRANT EXECUTE ON FUNCTION mosaic.capture_%s() TO PUBLIC', feed.id);
END $$;

-- Called by writers, so that the log stays bounded with no sidecar. `luck` exceeds n about once in n
-- bytes written. The log is measured 64 times for each limit's worth, and a measuring discards at most
-- twice as many entries as arrive between two, so that no write is held up for long.
CREATE FUNCTION mosaic.bound_log(luck float8) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  bound bigint := (SELECT log_limit FROM mosaic.settings);
BEGIN
  IF luck < bound / 64 OR pg_total_relation_size('mosaic.log') <= bound THEN RETURN; END IF;
  IF (SELECT sum(100 + COALESCE(length(removed), 0) + COALESCE(length(added), 0)) FROM mosaic.log) <= bound THEN
    RETURN;
  END IF;
  WITH discarded AS (
    DELETE FROM mosaic.log
    WHERE ctid = ANY (ARRAY(SELECT ctid FROM mosaic.log LIMIT bound / 3200 FOR UPDATE SKIP LOCKED))
    RETURNING feed)
  INSERT INTO mosaic.log (feed) SELECT DISTINCT feed FROM discarded;
EXCEPTION WHEN OTHERS THEN
  -- A serialization failure, say. The write matters more, and another writer will try.
  NULL;
END $$;

-- The triggers that a feed needs. Statement triggers are the cheaper, but they fire only for the table
-- that a statement names, and not for logical replication; so they serve tables outside any hierarchy.
CREATE FUNCTION mosaic.wanted_triggers(root oid)
RETURNS TABLE (member oid, suffix text, tgtype integer, tgenabled "char", event text, rest text) LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp AS $$
  SELECT member, wanted.suffix, wanted.tgtype, wanted.tgenabled::"char", wanted.event, wanted.rest
  FROM unnest(mosaic.members(root)) AS member, (VALUES
    (true, 'insert', 4, 'O', 'INSERT', 'REFERENCING NEW TABLE AS new_rows'),
    (true, 'delete', 8, 'O', 'DELETE', 'REFERENCING OLD TABLE AS old_rows'),
    (true, 'update', 16, 'O', 'UPDATE', 'REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows'),
    (true, 'row', 29, 'R', 'INSERT OR UPDATE OR DELETE', 'FOR EACH ROW'),
    (false, 'row', 29, 'A', 'INSERT OR UPDATE OR DELETE', 'FOR EACH ROW')
  ) AS wanted (alone, suffix, tgtype, tgenabled, event, rest)
  WHERE alone = (SELECT relkind = 'r' AND NOT EXISTS (SELECT FROM pg_inherits WHERE root IN (inhrelid, inhparent))
    FROM pg_class WHERE oid = root)
$$;

-- Runs as its caller, who must own the tables. Their lock waits out every writer that would be missed.
CREATE FUNCTION mosaic.attach_triggers(feed integer, root oid) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  t record;
BEGIN
  FOR t IN
    SELECT tgname, tgrelid::regclass AS member FROM pg_trigger JOIN pg_class ON pg_class.oid = tgrelid
    WHERE tgfoid = to_regproc('mosaic.capture_' || feed) AND tgparentid = 0 AND pg_has_role(relowner, 'USAGE')
  LOOP
    EXECUTE format('DROP TRIGGER %I ON %s', t.tgname, t.member);
  END LOOP;
  -- Partitions get their copies from the root.
  FOR t IN
    SELECT w.*, format('mosaic_%s_%s', feed, suffix) AS name
    FROM mosaic.wanted_triggers(root) AS w JOIN pg_class ON oid = member WHERE member = root OR NOT relispartition
  LOOP
    EXECUTE format('CREATE TRIGGER %I AFTER %s ON %s %s EXECUTE FUNCTION mosaic.capture_%s()',
      t.name, t.event, t.member::regclass, t.rest, feed);
    IF t.tgenabled <> 'O' THEN
      EXECUTE format('ALTER TABLE %s ENABLE %s TRIGGER %I',
        t.member::regclass, CASE t.tgenabled WHEN 'A' THEN 'ALWAYS' ELSE 'REPLICA' END, t.name);
    END IF;
  END LOOP;
END $$;

-- Why triggers cannot see all of a table's changes, or NULL.
CREATE FUNCTION mosaic.table_problem(root oid, columns text[]) RETURNS text LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp AS $$
  SELECT COALESCE(
    (SELECT format(CASE
        WHEN relkind = 'f' THEN '%s is a foreign table, whose changes on the other server cannot be seen here'
        WHEN relpersistence = 't' THEN '%s is a temporary table, which other connections cannot read'
        ELSE '%s is not a table' END, oid::regclass)
      FROM pg_class WHERE oid = ANY (mosaic.members(root)) AND (relkind NOT IN ('r', 'p') OR relpersistence = 't')
      LIMIT 1),
    (SELECT format('partition %s is being detached', inhrelid::regclass)
      FROM pg_inherits WHERE inhparent = ANY (mosaic.members(root)) AND inhdetachpending LIMIT 1),
    (SELECT format('column %I is virtual, so triggers cannot read it', attname)
      FROM pg_attribute WHERE attrelid = root AND attname = ANY (columns) AND attgenerated = 'v' LIMIT 1))
$$;

-- The feed's columns under their present names, with NULL for one that is gone.
CREATE FUNCTION mosaic.current_columns(feed mosaic.feeds) RETURNS text[] LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp AS $$
  SELECT array_agg((
    SELECT attname::text FROM pg_attribute
    WHERE attrelid = feed.relation AND NOT attisdropped
      AND (attname = name OR attnum = number AND attrelid = feed.relation_oid)
    ORDER BY attname = name DESC LIMIT 1) ORDER BY position)
  FROM unnest(feed.columns, feed.column_numbers) WITH ORDINALITY AS c (name, number, position)
$$;

-- Why the log may be missing a feed's changes, or NULLs; and whether mosaic.repair can mend that.
CREATE FUNCTION mosaic.feed_problem(feed mosaic.feeds, OUT problem text, OUT repairable boolean)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  capture oid := to_regproc('mosaic.capture_' || feed.id);
  members oid[] := mosaic.members(feed.relation);
  columns text[] := mosaic.current_columns(feed);
BEGIN
  repairable := false;
  problem := COALESCE(
    'column ' || quote_ident(feed.columns[array_position(columns, NULL)]) || ' was dropped',
    mosaic.table_problem(feed.relation, columns),
    (SELECT format('trigger %I on %s is disabled; enable it', tgname, tgrelid::regclass)
      FROM pg_trigger WHERE tgfoid = capture AND tgrelid = ANY (members) AND tgenabled = 'D' LIMIT 1),
    -- Someone dropped them on purpose, or pg_restore is about to create them.
    (SELECT 'its triggers are gone; drop it and create it again'
      WHERE NOT EXISTS (SELECT FROM pg_trigger WHERE tgfoid = capture AND tgrelid = feed.relation)));
  IF problem IS NOT NULL THEN RETURN; END IF;

  repairable := true;
  IF (SELECT prosrc FROM pg_proc WHERE oid = capture)
    <> mosaic.capture_source(feed.id, feed.relation, columns, feed.counts_only) THEN
    problem := 'its columns have changed';
  ELSIF ARRAY(SELECT concat_ws(' ', member, tgtype, tgenabled) FROM mosaic.wanted_triggers(feed.relation) ORDER BY 1)
    <> ARRAY(SELECT concat_ws(' ', tgrelid, tgtype, tgenabled) FROM pg_trigger
      WHERE tgfoid = capture AND tgrelid = ANY (members) ORDER BY 1) THEN
    problem := 'its triggers no longer fit the table';
  ELSE
    repairable := NULL;
  END IF;
END $$;

CREATE FUNCTION mosaic.repair(feed_id integer) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  feed mosaic.feeds;
BEGIN
  -- The row lock makes other sidecars wait, and then find nothing to do.
  SELECT * INTO feed FROM mosaic.feeds WHERE id = feed_id FOR UPDATE;
  IF NOT FOUND THEN RETURN; END IF;
  IF (mosaic.feed_problem(feed)).problem = 'its columns have changed' THEN
    feed.columns := mosaic.current_columns(feed);
    PERFORM mosaic.write_capture(feed);
  END IF;
  IF (mosaic.feed_problem(feed)).repairable THEN PERFORM mosaic.attach_triggers(feed.id, feed.relation); END IF;
  IF array_position(mosaic.current_columns(feed), NULL) IS NULL THEN
    UPDATE mosaic.feeds SET columns = feed.columns, relation_oid = relation,
      column_numbers = mosaic.column_numbers(relation, feed.columns)
    WHERE id = feed_id;
  END IF;
END $$;

CREATE FUNCTION mosaic.column_numbers(relation oid, columns text[]) RETURNS smallint[] LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp AS $$
  SELECT array_agg(attnum ORDER BY position)
  FROM unnest(columns) WITH ORDINALITY AS c (name, position)
  LEFT JOIN pg_attribute ON attrelid = relation AND attname = name AND attnum > 0
$$;

-- Changes whenever rows may have changed with no entry in the log: by TRUNCATE, a rewrite, ATTACH or
-- DETACH, or a trigger that was off for a while. The xmin of a catalog row betrays a change that was undone.
CREATE FUNCTION mosaic.fingerprint(feed mosaic.feeds, members oid[]) RETURNS text LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  capture oid := to_regproc('mosaic.capture_' || feed.id);
BEGIN
  RETURN md5(ROW(
    (SELECT xmin FROM pg_proc WHERE oid = capture),
    ARRAY(SELECT ROW(oid, relfilenode, relhassubclass AND relkind = 'r' AND cardinality(members) = 1)
      FROM pg_class WHERE oid = ANY (members) ORDER BY oid),
    ARRAY(SELECT ROW(inhrelid, inhparent, xmin) FROM pg_inherits WHERE inhrelid = ANY (members) ORDER BY inhrelid, inhseqno),
    ARRAY(SELECT ROW(oid, xmin) FROM pg_trigger WHERE tgrelid = ANY (members) AND tgfoid = capture ORDER BY oid),
    ARRAY(SELECT ROW(attnum, attname, atttypid, atttypmod) FROM pg_attribute
      WHERE attrelid = feed.relation AND attname = ANY (feed.columns::name[]) ORDER BY attnum))::text);
END $$;

-- Starts a feed for the table's owner, who then calls mosaic.attach_triggers.
CREATE FUNCTION mosaic.open_feed(relation regclass, columns text[], counts_only boolean DEFAULT false)
RETURNS integer LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  numbers smallint[] := mosaic.column_numbers(relation, columns);
  problem text := mosaic.table_problem(relation, columns);
  feed mosaic.feeds;
BEGIN
  PERFORM mosaic.require_owner(relation);
  IF array_position(numbers, NULL) IS NOT NULL THEN
    RAISE undefined_column USING MESSAGE =
      format('column "%s" of relation %s does not exist', columns[array_position(numbers, NULL)], relation);
  ELSIF problem IS NOT NULL THEN
    RAISE feature_not_supported USING MESSAGE = format('cannot follow the changes to %s: %s', relation, problem),
      HINT = 'Use an ordinary or partitioned table. MOSAIC BY itself works on any relation.';
  ELSIF NOT mosaic.may_read(relation, columns) THEN
    RAISE insufficient_privilege USING MESSAGE = format('the role of pg-mosaic cannot read %s', relation),
      HINT = format('Run GRANT SELECT ON %s TO %I.', relation, current_user);
  END IF;
  INSERT INTO mosaic.feeds (relation, columns, relation_oid, column_numbers, counts_only)
  VALUES (relation, columns, relation, numbers, counts_only) RETURNING feeds.* INTO feed;
  PERFORM mosaic.write_capture(feed);
  RETURN feed.id;
END $$;

-- Its triggers go with its function, and its definition with its row.
CREATE FUNCTION mosaic.close_feed(feed_id integer) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp SET client_min_messages = warning AS $$
BEGIN
  DELETE FROM mosaic.feeds WHERE id = feed_id;
  EXECUTE format('DROP FUNCTION IF EXISTS mosaic.capture_%s() CASCADE', feed_id);
  DELETE FROM mosaic.log WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM mosaic.log WHERE feed = feed_id AND current_setting('transaction_isolation') = 'read committed'
    FOR UPDATE SKIP LOCKED));
END $$;

-- As with PostgreSQL's own indexes, dropping a table drops what was defined on it.
CREATE FUNCTION mosaic.close_orphans() RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM mosaic.close_feed(id) FROM (
    SELECT id FROM mosaic.feeds WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation) FOR UPDATE) AS orphans;
END $$;

-- Deletes the entries that no running engine needs. An engine that was taken for dead loses its row in
-- the same transaction, and learns of the gap by that.
CREATE FUNCTION mosaic.trim_log() RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  DELETE FROM mosaic.readers WHERE (feed, session) IN (
    SELECT feed, session FROM mosaic.readers
    WHERE session <> 0 AND session NOT IN (SELECT mosaic.live_sessions()) OR feed NOT IN (SELECT id FROM mosaic.feeds)
    FOR UPDATE SKIP LOCKED);
  -- A stored histogram that cannot be followed would fill the log, at the cost of every other feed.
  UPDATE mosaic.readers SET position = NULL WHERE (feed, session) IN (
    SELECT feed, session FROM mosaic.readers
    WHERE session = 0 AND position IS NOT NULL AND feed IN (SELECT feed FROM mosaic.readers WHERE state IN ('invalid', 'failed'))
    FOR UPDATE SKIP LOCKED);
  DELETE FROM mosaic.log WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM mosaic.log AS entry
    WHERE NOT EXISTS (
        SELECT FROM mosaic.readers WHERE feed = entry.feed AND NOT pg_visible_in_snapshot(entry.xid, position))
      -- Only a restored dump holds committed entries of transactions that are still to come.
      OR NOT pg_visible_in_snapshot(xid, pg_current_snapshot())
    FOR UPDATE SKIP LOCKED));
END $$;

-- The feeds whose columns the current role may read, each with the best that any running engine reports
-- of it. Row security hides the figures, which count all rows.
CREATE VIEW mosaic.feed_states WITH (security_barrier) AS
SELECT feed.id, feed.relation, feed.columns,
  CASE WHEN NOT trouble.repairable THEN 'invalid'
    WHEN trouble.repairable AND reader.state = 'ready' THEN 'building'
    ELSE COALESCE(reader.state, 'offline') END AS state,
  CASE WHEN NOT trouble.repairable THEN trouble.problem
    WHEN reader.state IS NULL THEN 'no sidecar or MosaicPool has it loaded'
    ELSE reader.reason END AS reason,
  CASE WHEN unrestricted THEN reader.rows END AS rows,
  CASE WHEN unrestricted THEN reader.bytes END AS bytes,
  CASE WHEN unrestricted THEN COALESCE(reader.pending, 0) + (
    SELECT COALESCE(sum(changes), 0) FROM mosaic.log
    WHERE log.feed = feed.id AND pg_visible_in_snapshot(xid, reader.position) IS NOT TRUE) END AS pending_changes
FROM mosaic.feeds AS feed
JOIN pg_class ON pg_class.oid = feed.relation
CROSS JOIN mosaic.feed_problem(feed) AS trouble
CROSS JOIN LATERAL (SELECT NOT row_security_active(feed.relation)) AS rights (unrestricted)
LEFT JOIN LATERAL (
  SELECT * FROM mosaic.readers WHERE readers.feed = feed.id AND session IN (SELECT mosaic.live_sessions())
  ORDER BY state = 'ready' DESC, state = 'building' DESC LIMIT 1) AS reader ON true
WHERE mosaic.may_read(feed.relation, feed.columns);

GRANT USAGE ON SCHEMA mosaic TO PUBLIC;
REVOKE ALL ON ALL FUNCTIONS IN SCHEMA mosaic FROM PUBLIC;
-- These read only the system catalogs, or act with their caller's own rights.
GRANT EXECUTE ON FUNCTION mosaic.live_sessions, mosaic.members, mosaic.column_type, mosaic.may_read,
  mosaic.capture_source, mosaic.wanted_triggers, mosaic.attach_triggers, mosaic.table_problem,
  mosaic.current_columns, mosaic.feed_problem TO PUBLIC;
