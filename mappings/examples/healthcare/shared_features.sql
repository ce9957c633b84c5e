-- Pairs of records from different registries, by how many features they share.
WITH feature AS (
  SELECT _from, _to FROM LOCATED_AT
  UNION ALL SELECT _from, _to FROM HAS_PHONE
  UNION ALL SELECT _from, _to FROM HAS_LICENSE
)
SELECT a.id AS one, b.id AS other, count(*) AS shared
FROM feature x
JOIN feature y ON x._to = y._to
JOIN Provider a ON a._uri = x._from
JOIN Provider b ON b._uri = y._from
WHERE a.registry < b.registry
GROUP BY a.id, b.id
ORDER BY shared DESC, one, other
