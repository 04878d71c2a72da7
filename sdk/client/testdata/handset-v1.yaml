# Every key of the first release. Later ones must open it: never edit it.
version: 1
server: gateway.iops.example:5061
transport: tls
tls: {ca_file: ca.pem, server_name: gateway.iops.example, token_file: token}
ip_version: 4
address: 10.45.0.2
port: 5070
pdn: {home_plmn: "00101", visited_plmn: "001001", apn: iops, user: engine1, password: modem}
broadcast: {disabled: true, interface: wwan0}
realm: iops.example
id: engine1
password: secret
mcptt_id: sip:engine1@iops.example
mcdata_id: sip:engine1.data@iops.example
may_use_iops: true
may_set_availability: true
may_upgrade_to_emergency: false
may_cancel_any_emergency: true
may_request_priority: true
availability: {withheld: false, only: ["sip:chief1@iops.example"]}
groups:
  - id: sip:fire@iops.example
    service: mcptt
    address: 239.10.0.1
    management_server: https://gms.iops.example
    identity_server: https://idms.iops.example
    codecs: [AMR-WB, opus]
    emergency_calls: false
    queue_size: 4
    ask_to_join: true
    key: a0a1a2a3a4a5a6a7a8a9aaabacadaeafb0b1b2b3b4b5b6b7b8b9babbbcbdbebf
    encrypted_only: true
  - id: sip:chat@iops.example
    service: mcdata
    address: 239.10.0.2
    sds: true
    may_transmit: false
    max_sds_size: 1000
    max_sds_time: 100ms
mcptt:
  codecs: [PCMA, PCMU]
  floor_priority: 5
  priority_levels: 16
  talk_limit: 1m0s
  talk_warning: 5s
  group_hang_time: 5m
  private_hang_time: 30s
  hang_warning: 4s
  group_call_limit: 12h
  private_call_limit: 30m
  max_private_calls: 2
  ask_to_answer: true
mcdata: {hold_time: 1h, announce_period: 2m, refuse_from: ["sip:patrol1@iops.example"]}
timers:
  announcement: 5s
  probe_wait: 300ms
  probe_repeat: 80ms
  user_wait: 20s
  ignore_group: 1m
  emergency_end: {interval: 2s, count: 4}
  private: {interval: 80ms, count: 4}
  ignore_private: 2s
  floor_request: {interval: 60ms, count: 4}
  end_of_voice: 3s
  queue_position: {interval: 100ms, count: 2}
  floor_granted: {interval: 100ms, count: 5}
  take_up: 2s
  sds: {interval: 50ms, count: 3}
  read_wait: 200ms
event_queue: 1024
log: [presence, calls, floor, messages]
