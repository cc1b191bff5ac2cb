# Floods, scans, surges and outages in an nginx or Apache access log (common or combined format).
#
#   stream-agents check  configs/web.yaml access.log    how your lines parse
#   stream-agents tune   configs/web.yaml access.log    limits that suit your traffic
#   stream-agents worker configs/web.yaml               run on Kafka
#
# Every option is in docs/config.md.
name: web

kafka:
  bootstrap: ${KAFKA_BOOTSTRAP:-localhost:9092}

# In production, set this to a secret, so that clients cannot craft keys which collide in a sketch.
seed: ${STREAM_AGENTS_SEED:-0}

input:
  topics: [access-log]
  format: access-log
  # Apache stamps a line when the request begins and writes it when it ends, so slow requests come late.
  lateness: 1m
  # If a shipper wraps each line in JSON, name the field: `message` for Filebeat, `log` for Fluent Bit.
  # unwrap: message
  # Behind a load balancer, log X-Forwarded-For as the last field, and take the client from it:
  # fields:
  #   ip: {from: forwarded_for, type: ip, trusted_proxies: [10.0.0.0/8]}
  # To count networks as well, which catches a client that rotates through its IPv6 /64, add this field
  # and a rule with `by: net`:
  #   net: {from: ip, type: ip, prefix: {v4: 24, v6: 64}}

whitelist:
  - {field: ip, file: trusted.txt}
  # Requests for these paths are invisible to every rule, whoever sends them.
  - {field: path, values: [/healthz, /readyz]}

rules:
  # One client sends far more than a browser would.
  - name: flood
    measure: count
    by: ip
    window: 1m
    slide: 10s
    above: 1000
    severity: critical

  # Three times the usual number of clients: a botnet in which each stays under the flood limit, or a crowd.
  - name: visitors
    measure: distinct
    of: ip
    window: 1m
    burst: {factor: 3, baseline: 10m, min: 100}

  # One path takes most of the traffic. The query is not part of `path`, so cache-busting does not hide it.
  - name: hot-url
    measure: count
    by: path
    window: 1m
    slide: 10s
    share_above: 0.5
    min_events: 1000
    resolve_after: 1m

  # Server errors jump. Errors matter whoever gets them, so the whitelist does not apply.
  - name: errors
    measure: count
    where: {status: {above: 499}}
    whitelist: false
    window: 1m
    burst: {factor: 5, baseline: 10m, min: 50}
    severity: critical

  # One client asks for many paths that do not exist.
  - name: scanner
    measure: distinct
    of: path
    by: ip
    where: {status: 404}
    window: 5m
    slide: 1m
    above: 50

  # No requests at all: the site or its log shipper is down. A quiet site needs a longer window.
  - name: silence
    measure: count
    window: 5m
    slide: 1m
    below: 1
    severity: critical
