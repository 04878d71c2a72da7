version: 1
title: A user who is removed or barred is told at once, and why; their alarm stays
site_file: site.yaml
handsets: [{id: engine1}, {id: engine2}]

steps:
  - {remove: engine2}
  - {as: engine2, expect: lost service=mcptt reason~removed, within: 3s}
  - {as: engine2, expect: discovered service=mcptt}

  - {as: engine1, do: emergency fire}
  - {as: engine1, do: talk fire 20s &}
  - {as: engine2, expect: voice-started from=engine1}
  - {bar: engine1}
  - as: engine1
    expect: [lost service=mcptt authorised=false reason~barred, call-ended, released, emergency state=refused reason~barred]
    within: 3s
  - {expect_alarm: engine1}
  - {as: engine2, expect_no: emergency state=ended}
  - {unbar: engine1}
  - {as: engine1, expect: [discovered service=mcptt, emergency user=engine1 state=confirmed]}
