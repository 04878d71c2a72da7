version: 1
title: An encrypted group call passes a gateway that has no key
site_file: site.yaml
site:
  groups:
    - {id: "sip:fire@iops.example", handset: {encrypted: true}}

handsets:
  - id: engine1
  - id: engine2
  - id: chief1 # has another key
    config:
      groups: [{id: "sip:fire@iops.example", key: c0ffee00c0ffee00c0ffee00c0ffee00c0ffee00c0ffee00c0ffee00c0ffee00}]

steps:
  - as: engine1
    do: talk fire 400ms
  - as: engine2
    expect: call-started encrypted=true
  - as: engine2
    heard: engine1
  - as: chief1
    expect_no: voice-started
  - as: chief1
    expect: call-ended reason="no key in common"
