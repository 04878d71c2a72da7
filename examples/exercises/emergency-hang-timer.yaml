version: 1
title: An emergency raised in a quiet group call is not ended by the hang timer (4 s stands for the default 10 min)
site_file: site.yaml
site: {handset: {mcptt: {group_hang_time: 4s, hang_warning: 3s}}}
handsets: [{id: engine1}, {id: chief1}]

steps:
  - {as: chief1, do: talk fire 200ms}
  - {as: engine1, expect: hang-warning}
  - {as: engine1, do: emergency fire}
  - {as: chief1, expect: call-changed emergency=true emergency_by=engine1}
  - {as: chief1, expect_no: [call-ended, emergency state=ended], for: 4500ms}
