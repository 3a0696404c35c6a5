-- The user's objects that DROP SCHEMA mosaic CASCADE would take with it. Our own triggers do not count.
SELECT DISTINCT CASE WHEN rule.oid IS NULL THEN dependent.type || ' ' || dependent.identity
  ELSE pg_describe_object('pg_class'::regclass, rule.ev_class, 0) END
FROM pg_depend AS ours
JOIN pg_depend AS link ON (link.refclassid, link.refobjid) = (ours.classid, ours.objid) AND link.deptype = 'n'
LEFT JOIN pg_rewrite AS rule ON link.classid = 'pg_rewrite'::regclass AND rule.oid = link.objid
CROSS JOIN pg_identify_object_as_address(link.classid, link.objid, 0) AS address
CROSS JOIN pg_identify_object(link.classid, link.objid, 0) AS dependent
WHERE ours.refclassid = 'pg_namespace'::regclass AND ours.refobjid = 'mosaic'::regnamespace
  AND link.classid <> 'pg_trigger'::regclass
  AND COALESCE(dependent.schema, address.object_names[1]) <> 'mosaic'
ORDER BY 1
