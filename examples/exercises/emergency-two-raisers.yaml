version: 1
title: Of two who set up an emergency call unheard by each other, everyone learns of both
site_file: site.yaml
handsets: [{id: engine1}, {id: engine2}, {id: chief1}]

steps:
  - {as: engine1, coverage: lost}
  - {as: engine2, do: emergency fire}
  - {as: chief1, expect: [emergency user=engine2 state=confirmed, call-started emergency=true emergency_by=engine2]}
  - {as: chief1, expect_no: call-ended, for: 1200ms}
  - {as: engine1, do: emergency fire}
  - {as: engine1, expect_no: call-ended, for: 300ms}
  - {as: engine1, coverage: back}
  - {as: engine1, expect: [emergency user=engine2 state=confirmed, call-changed emergency_by=engine2]}
  - {as: [chief1, engine2], expect: [emergency user=engine1 state=confirmed, call-changed emergency_by=engine1]}
  - {expect_alarm: engine1}
  - {expect_alarm: engine2}
