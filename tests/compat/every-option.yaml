# Every measure, sketch, trigger and rule option of the release. The released build reads this file too.
name: every-option
seed: a secret
kafka:
  bootstrap: [localhost:9092]
  tls: false
  sasl: {mechanism: PLAIN, username: a, password: b}
  start: latest
  create_topics: false
  replication_factor: 1
  topics: {alerts: security.alerts}
  session_timeout: 8s
  connect_timeout: 1m
  checkpoint: 5s
input:
  topics: [requests]
  format: json
  time: ts
  timezone: Europe/Paris
  lateness: 5s
  idle: 1m
  encoding: utf-8
  decimal: "."
  fields:
    ip: {from: client.via, type: ip, trusted_proxies: [10.0.0.0/8]}
    net: {from: ip, type: ip, prefix: {v4: 24, v6: 64}}
    path: {from: url, type: path}
whitelist:
  - {field: ip, values: [198.51.100.0/31]}
rules:
  - {name: total, measure: count, window: 1m, whitelist: false, top: 5, by: net}
  - {name: damped, measure: count, window: 1m, slide: 20s, above: 500, for: 20s, resolve_after: 1m, severity: page}
  - {name: capped, measure: count, by: ip, window: 1m, above: 100, max_incidents: 2}
  - {name: sampled, measure: count, by: net, window: 1m, above: 500, samples: 2}
  - {name: gone, measure: count, by: net, window: 1m, below: 1}
  - {name: share, measure: count, where: {ms: {above: 500}}, window: 1m, share_above: 0.5, min_events: 100}
  - {name: share-by, measure: sum, of: ms, by: net, where: {ms: {below: 1950}}, window: 1m, share_above: 0.97}
  - {name: burst-by, measure: count, by: net, window: 1m, burst: {factor: 3, baseline: 3m, min: 100, relearn: 10m}}
  - {name: filtered, measure: count, where: {path: {prefix: /x, matches: "[0-4]$"}, status: {not: 404}}, window: 1m, above: 50}
  - {name: sum, measure: sum, of: ms, window: 1m, above: 100_000}
  - {name: min, measure: min, of: ms, by: net, window: 1m, above: 500}
  - {name: max, measure: max, of: ms, window: 1m, above: 500}
  - {name: mean, measure: mean, of: ms, window: 1m, above: 500}
  - {name: entropy, measure: entropy, of: path, window: 1m, above: 5}
  - {name: novelty, measure: novelty, of: path, window: 1m, above: 0.9}
  - {name: t-digest, measure: quantile, q: 0.5, of: ms, window: 2m, above: 500}
  - {name: q-digest, measure: quantile, q: 0.5, of: ms, by: net, window: 2m, sketch: q-digest, above: 500}
  - {name: pair-sample, measure: distinct, of: path, by: ip, window: 1m, above: 100}
  - {name: exact-pairs, measure: distinct, of: path, by: ip, window: 1m, sketch: exact, max_keys: 5000, above: 100}
  - &distinct {name: hll, measure: distinct, of: url, window: 10m, slide: 5m, sketch: hll, error: 0.02, above: 1200}
  - {<<: *distinct, name: kmv, sketch: kmv}
  - {<<: *distinct, name: linear, sketch: linear}
  - {<<: *distinct, name: loglog, sketch: loglog}
  - {<<: *distinct, name: flajolet-martin, sketch: flajolet-martin}
  - {<<: *distinct, name: minhash, sketch: minhash}
  - &frequent {name: misra-gries, measure: count, by: [ip, status], window: 1m, sketch: misra-gries, above: 120}
  - {<<: *frequent, name: space-saving, sketch: space-saving}
  - {<<: *frequent, name: count-min, sketch: count-min}
  - {<<: *frequent, name: majority, sketch: majority}
  - {<<: *frequent, name: exact-keys, sketch: exact}
