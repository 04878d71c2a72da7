# A small site that runs as it is:  iopsgw serve --config examples/site.yaml
#
# Only realm, users and groups are required. docs/operators/config.md lists every key.
# Paths are relative to this file. A variable overrides a key: IOPSGW_SIP_LISTEN for sip.listen.
# iopsgw reload applies changes to users, groups and plugins, and names any key that needs a restart.

realm: iops.example # the digest realm; the gateway is sip:iops@iops.example
state_dir: state    # without it, nothing is kept across a restart

log:
  level: info  # debug, info, warn or error
  format: text # or json

sip:
  listen: 127.0.0.1:5060 # UDP and TCP

media:
  listen: 127.0.0.1:5070     # handsets tunnel their packets here
  ue_networks: [127.0.0.0/8] # where handsets may be: the core's address pool

admin:
  listen: 127.0.0.1:8080

discovery:
  period: 30s # a handset that is silent for three periods is gone

# Under an LTE or 5G core, this asks for a bearer for each user who is in a call. Try it with: iopsgw sim core
# qos: {mode: n5, hold: active, n5: {url: "http://127.0.0.1:7777"}}

groups:
  - id: sip:fire@iops.example
    service: mcptt      # voice
    address: 239.10.0.1 # one multicast address for each group, as configured in the handsets
  - id: sip:command@iops.example
    service: mcptt
    address: 239.10.0.2
  - id: sip:updates@iops.example
    service: mcdata # short data
    address: 239.10.0.3
    max_sds_size: 1000

users:
  - id: chief1       # the IOPS MC ID, and the digest user name
    password: secret # change these, or store digests instead
    agency: fire     # chooses the plugins that decide for this user
    mcptt_id: sip:chief1@iops.example
    mcdata_id: sip:chief1.data@iops.example
    groups: [sip:fire@iops.example, sip:command@iops.example, sip:updates@iops.example]
    attributes: {role: commander} # free-form, for plugins
    may_request_priority: true
    may_cancel_any_emergency: true
  - id: engine1
    password: secret
    agency: fire
    mcptt_id: sip:engine1@iops.example
    mcdata_id: sip:engine1.data@iops.example
    groups: [sip:fire@iops.example, sip:updates@iops.example]
    may_request_priority: true
  - id: medic1
    password: secret
    agency: ems
    mcptt_id: sip:medic1@iops.example
    mcdata_id: sip:medic1.data@iops.example
    groups: [sip:command@iops.example, sip:updates@iops.example]
    may_request_priority: true

# Asked in this order. A path is a .wasm file, which is loaded again when it changes, or a stock policy.
plugins:
  - name: fire-priority
    path: builtin:role-priority
    agencies: [fire] # leave out for everyone
    config:
      max_per_agency: 4
      uncapped: [commander]
      calls: {commander: high}
  - name: sharing
    path: builtin:visibility
    config:
      may_see: {fire: [ems]}
