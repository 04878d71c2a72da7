version: 1
title: Two members set a group call up at once, and share one call (10.5.1.3)
site_file: site.yaml

handsets:
  - id: engine1
  - id: engine2
  - id: chief1

steps:
  - as: [engine1, engine2]
    do: call fire --listen
  - as: [engine1, engine2, chief1]
    expect: call-started target=fire
  - as: chief1
    do: talk fire 400ms
  - as: [engine1, engine2]
    heard: chief1
  - as: [engine1, engine2, chief1]
    expect_no: call-ended
