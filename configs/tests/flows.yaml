# stream-agents test configs/tests/flows.yaml
config: ../flows.yaml

tests:
  - name: a busy server and its replies raise nothing
    input: &ordinary
      - event: {dst_addr: 192.0.2.1, proto: TCP, dst_port: 443, bytes: 2000}
        count: 3000
        over: 5m
        vary: {src_addr: 198.51.100.0/24}
      - event: {src_addr: 192.0.2.1, dst_addr: 198.51.100.9, proto: TCP, bytes: 900000}
        count: 3000
        over: 5m
        vary: {dst_port: 32768..60999}
    expect: []

  - name: reflectors send 10 GB to one address in a minute
    input:
      - *ordinary
      - event: {dst_addr: 192.0.2.1, proto: UDP, dst_port: 443, bytes: 20000000}
        count: 500
        over: 1m
        at: 2m
        vary: {src_addr: 203.0.113.0/24}
    expect:
      - {rule: bytes-by-destination, key: {dst: 192.0.2.1}}

  - name: one source tries 200 ports
    input:
      - *ordinary
      - event: {src_addr: 203.0.113.7, dst_addr: 192.0.2.1, proto: TCP, bytes: 60}
        count: 200
        over: 3m
        vary: {dst_port: 1..200}
    expect:
      - {rule: port-scan, key: {src: 203.0.113.7, dst: 192.0.2.1}}

  - name: a SYN flood from spoofed sources
    input:
      - event: {dst_addr: "2001:db8::1", proto: TCP, dst_port: 443, bytes: 80}
        count: 8000
        over: 30s
        vary: {src_addr: "2001:db8:bad::/48"}
    expect:
      - {rule: many-sources, key: {dst: "2001:db8::1"}}
