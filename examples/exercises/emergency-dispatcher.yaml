version: 1
title: The raiser sees the dispatcher's acknowledgement, and a new press sounds the alarm again
site_file: site.yaml
handsets: [{id: engine1}, {id: engine2}, {id: chief1}]

steps:
  - {as: engine1, do: emergency fire}
  - {as: engine1, expect: [emergency state=pending, emergency state=confirmed, call-started emergency=true]}
  - {as: engine1, expect_no: floor state=granted, for: 200ms}
  - {acknowledge: engine1}
  - {as: [engine1, engine2], expect: emergency user=engine1 state=acknowledged by=admin}
  - {as: engine1, do: emergency fire}
  - {expect_alarm: engine1, state: sounding}

  # A commander ends one of two, and the dispatcher the other.
  - {as: engine2, do: emergency fire}
  - {as: [engine2, chief1], expect: emergency user=engine2 state=confirmed}
  - {as: chief1, do: cancel fire engine2}
  - {as: engine2, expect: emergency user=engine2 state=ended by=chief1}
  - {expect_alarm: engine2, state: none}
  - {expect_alarm: engine1}
  - {clear: engine1, reason: false alarm}
  - {as: [engine1, engine2, chief1], expect: [emergency user=engine1 state=ended by=admin reason="false alarm", call-changed emergency=false]}
