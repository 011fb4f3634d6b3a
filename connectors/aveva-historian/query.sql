SELECT DateTime, TagName, Value, Quality, OPCQuality
FROM Runtime.dbo.History
WHERE TagName IN ('TI301', 'FI302')
  AND DateTime >= '2025-01-01' AND DateTime < '2025-07-01'
  AND wwRetrievalMode = 'Delta'
  AND wwTimeZone = 'UTC';
