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

# Alert when the pipeline itself cannot see: late or unreadable events, lost input, a missing field.
health: true

input:
  topics: [access-log]
  format: access-log
  # Apache stamps a line when the request begins and writes it when it ends, so slow requests come late.
  lateness: 1m
  # If a shipper wraps each line in JSON, name the field: `message` for Filebeat, `log` for Fluent Bit.
  # unwrap: message
  fields:
    # One spelling for each path, so that //login and /%6cogin are /login.
    path: {from: url, type: path, normalize: true}
    # Behind a load balancer, log X-Forwarded-For as the last field, and take the client from it:
    # ip: {from: forwarded_for, type: ip, trusted_proxies: [10.0.0.0/8]}

# List your monitors by address. A whitelisted path or agent would hide anyone who chose to use it.
whitelist:
  - {field: ip, file: trusted.txt}

rules:
  # One client sends far more than a browser would, or the addresses of one network send twice that.
  - name: flood
    measure: count
    by: ip
    # Raise `factor` if many of your users share a network, as on a campus or a mobile carrier.
    networks: {v4: 24, v6: [64, 48], factor: 2}
    window: 1m
    slide: 10s
    # Sure to see a client at twice the limit among 2 million requests a minute.
    error: 0.0005
    above: 1000
    resolve_after: 10m
    # A botnet pages for its five largest members, and once for the rest.
    max_incidents: 5
    severity: critical
    # To put offenders on the blocklist (docs/blocking.md), add:
    # block: 1h

  # Four times the requests of the last ten minutes: a botnet in which each stays under the flood limit.
  # A surge, or the trickle during an outage, becomes the baseline only after `relearn`.
  - name: surge
    measure: count
    window: 1m
    burst: {factor: 4, baseline: 10m, min: 2000, relearn: 3h}
    explain: [method, path, agent, ip]
    resolve_after: 10m
    severity: critical

  # Traffic climbs too slowly for `surge`, whose baseline climbs with it.
  - name: ramp
    measure: count
    window: 1m
    burst: {factor: 3, baseline: 30m, min: 1000}
    explain: [method, path, agent, ip]
    for: 3m
    resolve_after: 10m

  # Far more than this time of day usually has, however slowly it came. It learns for a day first.
  - name: unusual-hour
    measure: count
    window: 1m
    burst: {factor: 3, baseline: 7d, season: 1d, min: 1000}
    for: 20m
    resolve_after: 30m

  # Three times the usual number of clients: a botnet of slow members, or a crowd.
  - name: visitors
    measure: distinct
    of: ip
    window: 1m
    burst: {factor: 3, baseline: 10m, min: 100, relearn: 3h}
    explain: [method, path, agent, ip]
    resolve_after: 10m

  # One path takes most of the traffic. The query is not part of `path`, so cache-busting does not hide it.
  - name: hot-url
    measure: count
    by: path
    window: 1m
    slide: 20s
    error: 0.002
    share_above: 0.5
    min_events: 1000
    resolve_after: 10m

  # Server errors jump. Errors matter whoever gets them, so the whitelist does not apply.
  - name: errors
    measure: count
    where: {status: {above: 499}}
    whitelist: false
    window: 1m
    burst: {factor: 5, baseline: 10m, min: 50}
    resolve_after: 5m
    severity: critical

  # Many requests fail. Unlike `errors`, this needs no baseline and never gets used to an outage.
  - name: error-share
    measure: count
    where: {status: {above: 499}}
    whitelist: false
    window: 5m
    slide: 1m
    share_above: 0.25
    min_events: 50
    for: 2m
    resolve_after: 5m
    severity: critical

  # One client asks for many paths that do not exist, or that the server hides.
  - name: scanner
    measure: distinct
    of: path
    by: ip
    where: {status: [403, 404]}
    window: 5m
    slide: 1m
    error: 0.0002
    above: 50
    resolve_after: 10m
    max_incidents: 5
    # block: 1h

  # One client or network keeps failing to sign in.
  - name: login-guessing
    measure: count
    by: ip
    networks: {v4: 24, v6: [64, 48], factor: 5}
    where: {status: 401}
    window: 5m
    slide: 1m
    error: 0.001
    above: 100
    resolve_after: 10m
    max_incidents: 5
    # block: 1h

  # The same for a form that answers a wrong password with a 200 or a redirect. Add your own form's path.
  - name: login-form
    measure: count
    by: ip
    where:
      path: [/login, /signin, /user/login, /users/sign_in, /accounts/login/, /wp-login.php, /xmlrpc.php]
      status: {not: 401}
    window: 5m
    slide: 1m
    error: 0.001
    above: 100
    resolve_after: 10m
    max_incidents: 5
    # block: 1h

  # Failed sign-ins jump in all: many clients that each try only a few passwords.
  - name: login-failures
    measure: count
    where: {status: 401}
    window: 1m
    burst: {factor: 5, baseline: 30m, min: 50}
    for: 2m
    resolve_after: 10m

  # No requests but health checks: the site or its log shipper is down. A quiet site needs a longer window.
  - name: silence
    measure: count
    where: {path: {not: [/healthz, /readyz]}}
    window: 5m
    slide: 1m
    below: 1
    severity: critical
