version: 1
title: Requests wait in a queue, which is handed from talker to talker (10.5.3)
site_file: site.yaml
site:
  groups:
    - {id: "sip:fire@iops.example", handset: {queue_size: 4}}

handsets:
  - id: engine1
  - id: engine2
  - id: chief1

steps:
  - as: chief1
    do: talk fire 20s &
  - as: [engine1, engine2]
    expect: voice-started from=chief1
  - as: engine1
    do: talk fire 400ms &
  - as: engine1
    expect: floor state=queued position=1
  - as: engine2
    do: talk fire 400ms &
  - as: engine2
    expect: floor state=queued position=2
  - as: chief1
    do: release
  - as: chief1
    expect: voice-ended from=engine1
  - as: chief1
    expect: voice-ended from=engine2
  - as: chief1
    heard: engine1
  - as: chief1
    heard: engine2
