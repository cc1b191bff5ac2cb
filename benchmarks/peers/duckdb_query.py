"""The job as one DuckDB query on one thread. Each pane is aggregated once, then merged into its windows."""

import json
import sys

import duckdb

QUERY = """
WITH panes AS (
    SELECT ts // $slide_ms AS pane,
           approx_count_distinct(ip) EXPORT_STATE AS visitors,
           approx_top_k(ip, $top) EXPORT_STATE AS clients,
           approx_top_k(path, $top) EXPORT_STATE AS pages
    FROM read_ndjson($file, columns = {ts: 'BIGINT', ip: 'VARCHAR', path: 'VARCHAR'})
    ANTI JOIN (SELECT unnest($trusted_clients) AS ip) USING (ip)
    WHERE path != $trusted_page
    GROUP BY pane
)
SELECT (pane + step) * $slide_ms AS window_end,
       finalize(combine_aggr(visitors)), finalize(combine_aggr(clients)), finalize(combine_aggr(pages))
FROM panes, range(1, $window_ms // $slide_ms + 1) AS steps(step)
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
