version: 1
title: A message sent while the gateway restarts is delivered, once
site_file: site.yaml
handsets: [{id: engine1}, {id: chief1}]

steps:
  - {as: chief1, do: watch engine1}
  - {as: chief1, expect: presence user=engine1 status=discovered}
  - {gateway: stop}
  - {as: chief1, expect_no: call-started, for: 3s}
  - {as: chief1, do: send incident --delivered EVACUATE}
  - {as: chief1, expect_no: [report status~taken, report status=delivered], for: 300ms}
  - {gateway: start}
  - {as: engine1, expect: message text=EVACUATE, within: 20s}
  - {as: chief1, expect: report status=delivered from=engine1}
  - {as: engine1, expect_no: message}
