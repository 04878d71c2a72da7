version: 1
title: An emergency raised in a fade reaches the crew, though another raised and cancelled theirs meanwhile
site_file: site.yaml
handsets: [{id: engine1}, {id: engine2}, {id: chief1}]

steps:
  - {as: chief1, do: talk fire 200ms}
  - {as: [engine1, engine2], heard: chief1}
  - {as: engine1, coverage: lost}
  - {as: engine1, do: emergency fire}
  - {as: engine1, expect: [emergency user=engine1 state=pending, call-changed emergency=true emergency_by=engine1]}
  - {as: chief1, expect_no: [call-ended, emergency], for: 1s}
  - {as: engine2, do: emergency fire}
  - {as: chief1, expect: [emergency user=engine2 state=confirmed, call-changed emergency=true emergency_by=engine2]}
  - {as: chief1, expect_no: call-ended, for: 1s}
  - {as: engine2, do: cancel fire}
  - {as: chief1, expect: [emergency user=engine2 state=ended, call-changed emergency=false]}
  - {as: engine1, coverage: back}
  - {as: chief1, expect: [emergency user=engine1 state=confirmed, call-changed emergency=true emergency_by=engine1]}
  - {as: engine1, expect: emergency user=engine1 state=confirmed}
