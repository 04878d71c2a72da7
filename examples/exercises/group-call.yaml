version: 1
title: Group call set-up, with the list of participants (10.5.1.3)
site_file: site.yaml

handsets:
  - id: engine1
  - id: engine2
  - id: chief1
  - id: medic1

steps:
  # The caller asks the members to confirm, and has the floor without asking for it.
  - as: engine1
    do: call fire --confirm
  - as: [engine2, chief1]
    expect: call-started target=fire by=engine1
  - as: engine1
    expect: call-changed participants~engine2 participants~chief1
  - as: engine1
    do: talk fire 600ms
  - as: [engine2, chief1]
    heard: engine1

  # The medic is not in the group.
  - as: medic1
    expect_no: [call-started, voice-started]
  - as: medic1
    do: call ems --listen
  - as: chief1
    expect: call-started target=ems by=medic1
