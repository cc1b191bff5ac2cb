"""The job that every system does: floods by client, distinct clients and hot pages, with a whitelist."""

WINDOW_MS = 60_000
SLIDE_MS = 10_000
LATENESS_MS = 10_000
PARTITIONS = 6
LIMIT = 5_000
TOP = 10
COUNTERS = 20_000
"""Of our frequent-items sketch, by default."""

RULES = [
    {"name": "flood", "measure": "count", "by": "ip", "above": LIMIT},
    {"name": "visitors", "measure": "distinct", "of": "ip"},
    {"name": "hot-pages", "measure": "count", "by": "path"},
]

_BURST = {"factor": 3, "baseline": "10m", "min": 100}
EXPLAINED_RULES = [RULES[0] | {"explain": ["method", "path", "agent"]}, *RULES[1:]]
TWENTY_RULES = [
    *RULES,
    {"name": "slow-flood", "measure": "count", "by": "ip", "window": "5m", "above": 5 * LIMIT},
    {"name": "dominant-client", "measure": "count", "by": "ip", "share_above": 0.2},
    {"name": "dominant-page", "measure": "count", "by": "path", "share_above": 0.5},
    {"name": "visitor-surge", "measure": "distinct", "of": "ip", "burst": _BURST},
    {"name": "surge", "measure": "count", "burst": _BURST},
    {"name": "silence", "measure": "count", "below": 1},
    {"name": "errors", "measure": "count", "where": {"status": {"above": 499}}, "burst": _BURST},
    {"name": "failing-pages", "measure": "count", "by": "path", "where": {"status": {"above": 499}}},
    {"name": "not-found", "measure": "count", "by": "ip", "where": {"status": 404}, "above": LIMIT},
    {"name": "posts", "measure": "count", "by": "ip", "where": {"method": "POST"}, "above": LIMIT},
    {"name": "scanner", "measure": "distinct", "of": "path", "by": "ip", "where": {"status": 404}},
    {"name": "statuses", "measure": "count", "by": "status"},
    {"name": "pages", "measure": "distinct", "of": "path"},
    {"name": "bandwidth", "measure": "sum", "of": "bytes"},
    {"name": "mean-size", "measure": "mean", "of": "bytes"},
    {"name": "slow", "measure": "quantile", "of": "ms", "q": 0.99, "above": 1_000},
    {"name": "page-entropy", "measure": "entropy", "of": "path"},
]
