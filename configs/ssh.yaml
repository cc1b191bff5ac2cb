# Password guessing and user spraying in OpenSSH's syslog lines (/var/log/auth.log or /var/log/secure).
name: ssh

kafka:
  bootstrap: ${KAFKA_BOOTSTRAP:-localhost:9092}

# In production, set this to a secret, so that clients cannot craft keys which collide in a sketch.
seed: ${STREAM_AGENTS_SEED:-0}

# Alert when the pipeline itself cannot see: late or unreadable events, lost input, a missing field.
health: true

input:
  topics: [auth-log]
  # Both RFCs, rsyslog's files and journalctl's output. Every line gives `time` and `host`.
  format: syslog
  # rsyslog's "message repeated 5 times: [...]" counts five times.
  weight: repeats
  # Each pattern is tried on "program: message", and gives `event`, `user` and `address`.
  #
  # The client chooses the user name, and may choose "x from 192.0.2.1 port 22 ssh2". So that it cannot
  # frame that address, keep three things if you edit the patterns:
  #   - a message is matched from its start, and the address is read from its very end;
  #   - "Failed publickey" is left out, since it ends in a certificate ID that the client also chooses;
  #   - where sshd does not shorten the name, the pattern limits it. sshd cuts a message at 500 characters,
  #     so a longer name could push the true address off the end.
  pattern:
    # Failed password for invalid user admin from 203.0.113.7 port 40022 ssh2
    - '^\S*sshd\S*: (?P<event>Failed password|Failed keyboard-interactive\S*) for (?:invalid user |illegal user )?(?P<user>.*) from (?P<address>\S+) port \d+(?: ssh2)?(?: \[preauth\])?$'
    # Invalid user admin from 203.0.113.7 port 40022. Older versions give no port.
    - '^\S*sshd\S*: (?P<event>Invalid) user (?P<user>.*) from (?P<address>\S+)(?: port \d+)?$'
    # error: PAM: Authentication failure for root from 203.0.113.7. This is the only line for a user's first
    # keyboard-interactive tries. Later ones also log "Failed keyboard-interactive", and so count twice.
    - '^\S*sshd\S*: (?:error: )?PAM: (?P<event>Authentication failure) for (?:illegal user |invalid user )?(?P<user>.*) from (?P<address>\S+)$'
    # Connection closed by authenticating user root 203.0.113.7 port 40022 [preauth]
    - '^\S*sshd\S*: (?P<event>Connection closed|Connection reset|Disconnected) (?:by|from) (?:authenticating|invalid) user (?P<user>.{0,400}) (?P<address>\S{1,39}) port \d{1,5}(?: \[preauth\])?$'
    # Disconnecting authenticating user root 203.0.113.7 port 40022: Too many authentication failures [preauth]
    - '^\S*sshd\S*: (?P<event>Disconnecting) (?:authenticating|invalid) user (?P<user>.{0,370}) (?P<address>\S{1,39}) port \d{1,5}: Too many authentication failures(?: \[preauth\])?$'
  # Classic syslog times ("Jan  5 10:00:00") carry no zone. Name the one that your servers log in.
  timezone: UTC
  lateness: 30s
  fields:
    ip: {from: address, type: ip}

whitelist:
  - {field: ip, file: trusted.txt}

rules:
  # One address keeps guessing passwords, on one server or across all of them, or one network does.
  - name: failed-logins
    measure: count
    by: ip
    networks: {v4: 24, v6: [64, 48], factor: 5}
    where: {event: {prefix: [Failed, Authentication failure]}}
    window: 10m
    slide: 1m
    error: 0.0002
    above: 20
    resolve_after: 30m
    # A botnet pages for its five largest members, and once for the rest.
    max_incidents: 5
    # To put offenders on the blocklist (docs/blocking.md), add:
    # block: 1h

  # One address stays under that limit, and keeps at it for hours. A short burst leaves the window before `for`.
  - name: slow-guessing
    measure: count
    by: ip
    where: {event: {prefix: [Failed, Authentication failure]}}
    window: 1h
    slide: 10m
    error: 0.0002
    above: 20
    for: 90m
    resolve_after: 30m
    max_incidents: 3
    # block: 1h

  # One address tries many user names.
  - name: users-tried
    measure: distinct
    of: user
    by: ip
    window: 1h
    slide: 5m
    above: 10
    resolve_after: 30m
    max_incidents: 5
    # block: 1h

  # A server that takes only keys logs no failed password, only a client that gave up.
  - name: abandoned-logins
    measure: count
    by: ip
    networks: {v4: 24, v6: [64, 48], factor: 5}
    where: {event: [Connection closed, Connection reset, Disconnected, Disconnecting]}
    window: 10m
    slide: 1m
    error: 0.0002
    above: 20
    resolve_after: 30m
    max_incidents: 5
    # block: 1h

  # Many addresses guess at one account, each too slowly to be noticed alone.
  - name: user-targeted
    measure: distinct
    of: ip
    by: user
    window: 10m
    slide: 1m
    error: 0.0001
    above: 100
    resolve_after: 30m
    max_incidents: 5

  # Three times as many addresses fail as is usual, whichever accounts they try.
  - name: guessers
    measure: distinct
    of: ip
    window: 10m
    slide: 1m
    burst: {factor: 3, baseline: 1h, min: 30}
    explain: [user, ip]
    resolve_after: 30m
