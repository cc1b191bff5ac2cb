# Password guessing and user spraying in OpenSSH's syslog lines (/var/log/auth.log or /var/log/secure).
name: ssh

kafka:
  bootstrap: ${KAFKA_BOOTSTRAP:-localhost:9092}

# In production, set this to a secret, so that clients cannot craft keys which collide in a sketch.
seed: ${STREAM_AGENTS_SEED:-0}

input:
  topics: [auth-log]
  format: regex
  # Every syslog line gives `time` and `host`. These messages also give `event`, `user` and `address`:
  #
  #   Failed password for invalid user admin from 203.0.113.7 port 40022 ssh2
  #   Invalid user admin from 203.0.113.7 port 40022
  #   Connection closed by authenticating user root 203.0.113.7 port 40022 [preauth]
  #
  # The client chooses the user name, and may choose "x from 192.0.2.1 port 22 ssh2". So that it cannot
  # frame that address, keep three things if you edit the pattern:
  #   - the message is matched from its start, and the address is read from the very end of the line;
  #   - "Failed publickey" is left out, since it ends in a certificate ID that the client also chooses;
  #   - a name is at most 100 characters, since a longer one could push the true address off a line cut short.
  #
  # rsyslog's "message repeated N times" counts once. Set $RepeatedMsgReduction off to count them all.
  pattern: "^(?:<\\d+>)?(?P<time>\\w{3} +\\d+ [\\d:]{8}|\\d{4}-\\S+) (?P<host>\\S+) \
    (?:sshd(?:-\\w+)?\\[\\d+\\]: (?:message repeated \\d+ times: \\[ )?\
    (?P<event>Failed password|Failed keyboard-interactive/\\w+|Invalid|Connection closed|Connection reset|Disconnected) \
    (?:for (?:invalid user )?|user |(?:by|from) (?:authenticating|invalid) user )\
    (?P<user>.{0,100}?)(?: from)? (?P<address>\\S+) port \\d+(?: ssh2\\]?| \\[preauth\\])?$)?"
  time: time
  # Classic syslog times ("Jan  5 10:00:00") carry no zone. Name the one that your servers log in.
  timezone: UTC
  lateness: 30s
  fields:
    ip: {from: address, type: ip}

whitelist:
  - {field: ip, file: trusted.txt}

rules:
  # One address keeps guessing passwords, on one server or across all of them.
  - name: failed-logins
    measure: count
    by: ip
    where: {event: {prefix: Failed}}
    window: 10m
    slide: 1m
    above: 20

  # One address tries many user names.
  - name: users-tried
    measure: distinct
    of: user
    by: ip
    window: 1h
    slide: 5m
    above: 10

  # A server that takes only keys logs no failed password, only a client that gave up.
  - name: abandoned-logins
    measure: count
    by: ip
    where: {event: [Connection closed, Connection reset, Disconnected]}
    window: 10m
    slide: 1m
    above: 20
