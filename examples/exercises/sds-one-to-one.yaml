version: 1
title: One-to-one short data (10.6.1.3)
site_file: site.yaml

handsets:
  - id: engine1
  - {id: medic1, apps: [triage]}
  - {id: engine2, off: true}
  - id: chief1
    config: {mcdata: {refuse_from: ["sip:engine1@iops.example"]}}

steps:
  # Delivered, read, and answered in the same conversation.
  - as: engine1
    do: send medic1 --delivered --read Two casualties at the north door
  - as: medic1
    expect: message from=engine1 text="Two casualties at the north door"
  - as: engine1
    expect: report status=delivered from=medic1
  - as: medic1
    do: read
  - as: engine1
    expect: report status=read from=medic1
  - as: medic1
    do: reply On our way
  - as: engine1
    expect: message from=medic1 text="On our way" in_reply_to~-

  # For an application, and not for the user.
  - as: engine1
    do: send medic1 --app triage --hex 0102ff
  - as: medic1
    expect: application app=triage hex=0102ff
  - as: medic1
    expect_no: [message, application]

  # The receiver's own policy refuses it, and says so.
  - as: engine1
    do: send chief1 --delivered Request a second alarm
  - as: engine1
    expect: report status=undelivered from=chief1
  - as: chief1
    expect_no: message

  # It is held for somebody who has yet to arrive.
  - as: engine1
    do: send engine2 --delivered Bring the long ladder
  - as: engine1
    expect: report status=held target=engine2
  - as: engine2
    power: on
  - as: engine2
    expect: message text="Bring the long ladder"
  - as: engine1
    expect: report status=delivered from=engine2
