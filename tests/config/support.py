def config(rule="measure: count, window: 1m", source="", more="", name="t"):
    """A config with its input on line 2, its rule on line 4, and `more` from line 5."""
    return f"name: {name}\ninput: {{{source}}}\nrules:\n  - {{name: r, {rule}}}\n{more}\n"


FULL = """\
name: web
seed: 42
kafka:
  bootstrap: a:1, [::1]:2,c
  tls: {ca_file: list.txt, cert_file: list.txt, key_file: list.txt, key_password: k}
  sasl: {mechanism: scram-sha-512, username: u, password_file: list.txt}
  create_topics: false
  replication_factor: 3
  topics: {alerts: pager}
  start: latest
  session_timeout: 6s
  connect_timeout: 1m30s
  checkpoint: 500ms
input:
  topics: [one, two]
  format: csv
  columns: [ts, addr, url]
  delimiter: tab
  decimal: ","
  encoding: cp1252
  unwrap: message
  time: ts
  time_format: "%d.%m. %H:%M"
  timezone: Europe/Berlin
  year: 2025
  lateness: 0
  idle: 1.5m
  fields:
    ip: {from: addr, type: ip, trusted_proxies: [10.0.0.0/8], prefix: {v6: 64}}
    url: {type: path}
    städte: city
whitelist:
  - {field: ip, file: list.txt, confirm: false, error: 1e-6}
  - {field: ip, values: [198.51.100.0/24, monitor.example.org]}
rules:
  - name: slow
    measure: quantile
    of: ms
    q: 0.99
    by: [ip, url]
    where:
      status: 404
      url: {prefix: /api, matches: 'v\\d', not: [/api/v0], listed_in: list.txt}
      ms: {above: 0, below: 1_000}
    whitelist: false
    window: 1h
    slide: 1s
    sketch: t-digest
    error: 0.01
    max_keys: 50
    top: 3
    burst: {factor: 2.5, baseline: 1h, min: 7}
    min_events: 20
    for: 2m
    resolve_after: 1d
    max_incidents: 5
    severity: P1
    samples: 2
  - {name: flood, measure: count, window: 1m, above: 1e3}
"""
