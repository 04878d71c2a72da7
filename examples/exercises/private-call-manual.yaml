version: 1
title: Private call in manual commencement mode (10.5.2.4)
site_file: site.yaml

handsets:
  - id: engine1
  - id: engine2
  - id: medic1
  - id: chief1
    config: {timers: {user_wait: 1s}}

steps:
  # It rings, and is answered. The & lets the exercise go on meanwhile.
  - as: engine1
    do: call medic1 --manual &
  - as: medic1
    expect: call-offered by=engine1
  - as: engine1
    expect: call-changed state=ringing
  - as: medic1
    do: answer engine1
  - as: [engine1, medic1]
    expect: call-started
  - as: engine1
    do: talk medic1 400ms
  - as: medic1
    heard: engine1
  - as: engine1
    do: hangup medic1
  - as: medic1
    expect: call-ended

  # It is rejected.
  - as: engine2
    do: call medic1 --manual &
  - as: medic1
    expect: call-offered by=engine2
  - as: medic1
    do: hangup engine2
  - as: engine2
    expect: call-ended reason=rejected

  # Nobody answers.
  - as: engine1
    do: call chief1 --manual
    refused: no answer
