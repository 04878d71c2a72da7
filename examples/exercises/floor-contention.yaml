version: 1
title: A talker denies an equal, and yields to a higher priority (10.5.3)
site_file: site.yaml

handsets:
  - id: engine1
  - id: engine2
  - id: chief1

steps:
  - as: engine1
    do: talk fire 20s &
  - as: [engine2, chief1]
    expect: voice-started from=engine1
  - as: engine2
    do: talk fire 200ms
    refused: another user has the floor
  - as: chief1
    do: talk fire 400ms
  - as: engine1
    expect:
      - floor reason~overridden
      - released
  - as: [engine1, engine2]
    heard: chief1

  # Whoever raises an emergency overrides even the chief.
  - as: chief1
    do: talk fire 20s &
  - as: engine2
    expect: voice-ended from=chief1
  - as: engine2
    expect: voice-started from=chief1
  - as: engine2
    do: emergency fire
  - as: engine2
    do: talk fire 400ms
  - as: chief1
    expect: floor reason~overridden
  - as: engine1
    heard: engine2
