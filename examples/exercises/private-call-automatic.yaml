version: 1
title: Private call in automatic commencement mode (10.5.2.3)
site_file: site.yaml

handsets:
  - id: engine1
  - id: medic1
  - id: engine2

steps:
  # The call carries the caller's location, and an implicit request for the floor.
  - as: engine1
    do: call medic1 --location 48.8584,2.2945
  - as: medic1
    expect: call-started by=engine1 location~48.858
  - as: engine1
    expect: floor target=medic1 state=granted
  - as: engine1
    do: talk medic1 400ms
  - as: medic1
    heard: engine1
  - as: medic1
    expect: floor state=idle
  - as: medic1
    do: talk engine1 400ms
  - as: engine1
    heard: medic1

  # Nobody else hears it, and the medic has room for one call.
  - as: engine2
    expect_no: voice-started
  - as: engine2
    do: call medic1
    refused: busy

  # The chief is not at the site.
  - as: engine2
    do: call chief1
    refused: unreachable
