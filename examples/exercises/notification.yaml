version: 1
title: A handset leaves the site, and the primary warns those nearby
site_file: site.yaml
site:
  users:
    - {id: engine1, may_notify_primary: true}
    - {id: engine3, password: exercise, agency: fire, mcptt_id: "sip:engine3@iops.example", groups: [sip:fire@iops.example]}
    - {id: control1, password: exercise, agency: control, mcptt_id: "sip:control1@iops.example", groups: [sip:fire@iops.example]}
    - {id: control2, password: exercise, agency: control, mcptt_id: "sip:control2@iops.example", groups: [sip:fire@iops.example]}
  plugins:
    - {name: format, path: "builtin:json", agencies: [control], limits: {time: 1s}}
primary: {radius_m: 5000}

handsets:
  - id: engine1
  - id: engine2
  - {id: chief1, away: true}
  - {id: medic1, away: true}
  - {id: engine3, away: true}
  - {id: control1, away: true}
  - {id: control2, away: true}

steps:
  # Outside, on the primary: a member 1 km away, a non-member 2 km away, and a member 20 km away.
  - {as: [chief1, control1], do: "locate 48.8674,2.2945"}
  - {as: medic1, do: "locate 48.8404,2.2945"}
  - {as: engine3, do: "locate 49.0384,2.2945"}

  # On the site.
  - {as: engine1, do: "locate 48.8584,2.2945 --alt 35 --accuracy 20"}
  - {as: engine1, do: cell 00101 0001a01 68}
  - {as: engine2, do: talk fire 200ms}
  - {as: engine1, expect: voice-ended from=engine2}

  - {as: engine1, coverage: lost}
  - {as: engine1, do: "locate 48.8800,2.2945"}
  - {as: engine1, do: leave}
  - {as: engine1, expect: site-reported groups=fire users=engine2}

  - as: chief1
    expect: site-nearby plmn=00101 location=48.85840,2.29450 cells=0001a01 bands=68 groups=fire users=engine2
  - as: medic1
    expect: site-nearby location=48.85840,2.29450 groups= users=
  - as: control1
    expect: site-nearby type=application/json text~engine2

  # The control room's format is swapped while the primary runs.
  - {plugin: format, from: "builtin:cap"}
  - {as: control2, do: "locate 48.8674,2.2945"}
  - as: control2
    expect: site-nearby type=application/cap+xml text~engine2

  # Nobody is told twice, and the distant member only on coming near.
  - {as: chief1, do: "locate 48.8650,2.2945"}
  - {as: [engine1, chief1, medic1, control1, engine3], expect_no: site-nearby}
  - {as: engine3, do: "locate 48.8900,2.2945"}
  - {as: engine3, expect: site-nearby users=engine2}
