version: 1
title: The gateway enforces annex A on calls, whatever a handset allows itself
site_file: site.yaml
site:
  groups:
    - {id: "sip:ems@iops.example", emergency_calls: false}
  users:
    - {id: engine2, may_upgrade_to_emergency: false, may_set_availability: false}

handsets:
  - id: chief1
  - id: engine1
  - id: engine2
    config:
      may_upgrade_to_emergency: true
      may_cancel_any_emergency: true
      may_request_priority: true
      may_set_availability: true
      availability: {withheld: true}
  - id: medic1
    config:
      groups: [{id: "sip:ems@iops.example", emergency_calls: true}]

steps:
  - as: engine2
    expect: discovered availability=refused
  - as: engine2
    do: priority on
    refused: the gateway refused

  # An emergency on a group that permits none.
  - as: medic1
    do: emergency ems
  - expect_log: packets-dropped reason=emergency-not-permitted
  - as: chief1
    expect_no: call-started
  - as: medic1
    power: off

  # Cancelling another's emergency.
  - as: engine1
    do: emergency fire
  - as: [engine2, chief1]
    expect: call-started target=fire emergency=true
  - as: engine2
    do: cancel fire
  - expect_log: packets-dropped reason=cancel-not-authorised
  - as: chief1
    expect_no: call-changed emergency=false
  - as: engine1
    do: cancel fire
  - as: chief1
    expect: call-changed emergency=false

  # Upgrading a call.
  - as: engine2
    do: emergency fire
  - expect_log: packets-dropped reason=upgrade-not-authorised
  - as: chief1
    expect_no: call-changed emergency=true
