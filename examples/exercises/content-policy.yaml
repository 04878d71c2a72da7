version: 1
title: A plugin denies and redacts short data
site_file: site.yaml
site:
  plugins:
    - name: rules
      path: builtin:sds-rules
      limits: {time: 1s}
      config:
        types: [text, location]
        redact: {words: [hepatitis], digits: 6}

handsets:
  - id: engine1
  - id: medic1

steps:
  - as: medic1
    do: send incident Patient 123456789 has hepatitis
  - as: engine1
    expect: message text="Patient ********* has *********"
  - as: medic1
    do: send incident --hex 00ff
  - as: medic1
    expect: report status="prevented by the system"
  - as: engine1
    expect_no: message

  # The operator changes the rules.
  - reload:
      plugins: [{name: rules, config: {redact: {digits: 10}}}]
  - as: medic1
    do: send incident Ambulance 123456789 is here
  - as: engine1
    expect: message text="Ambulance 123456789 is here"
