name: golden
input:
  topics: [in]
  time: ts
  fields:
    ip: {from: ip, type: ip}
rules:
  - {name: flood, measure: count, by: ip, window: 1m, slide: 10s, above: 100}
  - {name: surge, measure: count, window: 1m, burst: {factor: 2, baseline: 2m}}
  - {name: visitors, measure: distinct, of: ip, window: 1m, above: 50, resolve_after: 1m}
  - {name: gone, measure: count, by: ip, where: {ip: {not: 192.0.2.0/24}}, window: 10s, below: 1, for: 10s}
