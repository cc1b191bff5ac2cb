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

  - name: one source tries port 22 on 500 hosts
    input:
      - {event: {src_addr: 203.0.113.7, proto: TCP, dst_port: 22, bytes: 60}, count: 500, over: 2m, vary: {dst_addr: 10.1.0.0/16}}
    expect:
      - {rule: sweep, key: {src: 203.0.113.7, dst_port: "22"}}

  - name: a DNS server's answers are no scan
    input:
      - event: {src_addr: 192.0.2.53, dst_addr: 198.51.100.9, proto: UDP, bytes: 120}
        count: 2000
        over: 3m
        vary: {dst_port: 1024..3023}
    expect: []

  - name: one source tries 200 UDP ports
    input:
      - {event: {src_addr: 203.0.113.7, dst_addr: 192.0.2.1, proto: UDP, bytes: 60}, count: 200, over: 3m, vary: {dst_port: 1..200}}
    expect:
      - {rule: udp-scan, key: {src: 203.0.113.7, dst: 192.0.2.1}}

  - name: one source looks for web servers
    input:
      - {event: {src_addr: 203.0.113.7, proto: TCP, dst_port: 443, bytes: 60}, count: 1500, over: 2m, vary: {dst_addr: 10.1.0.0/16}}
    expect:
      - {rule: web-sweep, key: {src: 203.0.113.7}}

  - name: a quiet host gets 400 Mbit/s for eight minutes
    input:
      - {event: &quiet {src_addr: 198.51.100.9, dst_addr: 192.0.2.1, proto: TCP, dst_port: 443, bytes: 2000}, count: 200, over: 40m}
      - {event: {<<: *quiet, bytes: 300000000}, count: 80, over: 8m, at: 31m}
    expect:
      - {rule: destination-surge, key: {dst: 192.0.2.1}}

  - name: 2 Gbit/s is spread over a whole /16
    input:
      - {event: *quiet, count: 200, over: 40m}
      - {event: {src_addr: 203.0.113.7, proto: UDP, dst_port: 443, bytes: 30000000}, count: 2000, over: 4m, at: 31m, vary: {dst_addr: 10.1.0.0/16}}
    expect:
      - {rule: total-surge}

  - name: a mail server's deliveries are no sweep
    input:
      - {event: {src_addr: 192.0.2.25, proto: TCP, dst_port: 25, bytes: 9000}, count: 1500, over: 2m, vary: {dst_addr: 10.1.0.0/16}}
    expect: []
