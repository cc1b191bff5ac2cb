"""The job as one DuckDB query on one thread."""

import json
import sys

import duckdb

QUERY = """
SELECT (ts // $slide_ms + step) * $slide_ms AS window_end,
       approx_count_distinct(ip), approx_top_k(ip, $top), approx_top_k(path, $top)
FROM read_ndjson($file, columns = {ts: 'BIGINT', ip: 'VARCHAR', path: 'VARCHAR'}),
     range(1, $window_ms // $slide_ms + 1) AS steps(step)
WHERE path != $trusted_page AND ip NOT IN (SELECT unnest($trusted_clients))
GROUP BY window_end
ORDER BY window_end
"""

job = json.loads(sys.argv[1])
parameters = {name: value for name, value in job.items() if f"${name}" in QUERY}
for end, visitors, clients, pages in (
    duckdb.connect(config={"threads": 1}).execute(QUERY, parameters).fetchall()
):
    tops = {"flood": dict.fromkeys(clients), "hot-pages": dict.fromkeys(pages)}
    print(json.dumps({"end": end, "visitors": visitors, "flooders": [], **tops}))
