# Volumetric attacks and port scans in NetFlow, IPFIX or sFlow records, as goflow2 writes them with -format json.
#
# Bytes are scaled up by each record's sampling rate. Distinct counts cannot be, so if your exporters sample,
# lower those limits with the help of `stream-agents tune`.
name: flows

kafka:
  bootstrap: ${KAFKA_BOOTSTRAP:-localhost:9092}

# In production, set this to a secret, so that senders cannot craft keys which collide in a sketch.
seed: ${STREAM_AGENTS_SEED:-0}

input:
  topics: [flows]
  format: json
  # The collector's clock, not the routers'. A flow counts in the window in which it is reported,
  # so keep the exporters' active timeout at a minute or less.
  time: time_received_ns
  # A record that samples one packet in 1,000 stands for 1,000 like it. A rate of 0 means no sampling.
  weight: sampling_rate
  fields:
    src: {from: src_addr, type: ip}
    dst: {from: dst_addr, type: ip}

whitelist:
  - {field: src, file: trusted.txt}

rules:
  # More than 1 Gbit/s towards one address: 7.5 GB in a minute.
  - name: bytes-by-destination
    measure: sum
    of: bytes
    by: dst
    window: 1m
    slide: 10s
    above: 7_500_000_000
    resolve_after: 2m
    severity: critical

  # One source tries many ports of one host. A busy server's replies also go to many ports,
  # so those at 32768 and up, from which clients connect, are left out.
  - name: port-scan
    measure: distinct
    of: dst_port
    by: [src, dst]
    where: {proto: [TCP, UDP], dst_port: {below: 32768}}
    window: 5m
    slide: 1m
    above: 100

  # Many sources on one target: a distributed or spoofed flood, however few bytes each sends.
  - name: many-sources
    measure: distinct
    of: src
    by: dst
    window: 1m
    slide: 10s
    above: 5000
    resolve_after: 2m
    severity: critical

  # No trigger: the largest senders, for the dashboard.
  - name: top-talkers
    measure: sum
    of: bytes
    by: src
    window: 5m
    top: 20
