version: 1
title: Group short data (10.6.1.4)
site_file: site.yaml

handsets:
  - id: chief1
  - id: engine1
  - id: medic1

steps:
  - as: chief1
    do: send incident --delivered --location 48.8584,2.2945 Command post is here
  - as: [engine1, medic1]
    expect: message from=chief1 target=incident text="Command post is here" location~48.858
  - as: chief1
    expect:
      - report status=delivered from=engine1
      - report status=delivered from=medic1

  # It was sent several times, and is shown once.
  - as: [engine1, medic1]
    expect_no: message
  - as: medic1
    do: reply Triage is beside it
  - as: [chief1, engine1]
    expect: message from=medic1 target=incident in_reply_to~-
