# The demo's pipeline. Its windows are seconds long so that there is soon something to see.
# For real traffic, start from configs/web.yaml.
name: ${STREAM_AGENTS_DEMO:-demo}

kafka:
  bootstrap: ${KAFKA_BOOTSTRAP:-localhost:9092}

input:
  topics: ["${STREAM_AGENTS_DEMO:-demo}.requests"]
  format: json
  time: ts
  lateness: 1s
  idle: 10s
  fields:
    ip: {from: client, type: ip}
    path: {from: url, type: path}

whitelist:
  # A partner's crawler, which is over the flood limit all the time.
  - {field: ip, values: [192.0.2.10]}

rules:
  - {name: flood, measure: count, by: ip, window: 5s, slide: 1s, above: 1000, severity: critical, block: 2m}
  - {name: scanner, measure: distinct, of: path, by: ip, where: {status: 404}, window: 5s, slide: 1s, above: 50}
  - name: visitors
    measure: distinct
    of: ip
    window: 5s
    slide: 1s
    burst: {factor: 3, baseline: 30s, min: 100}
    explain: [method, path, agent]
  - {name: hot-pages, measure: count, by: path, window: 5s}
