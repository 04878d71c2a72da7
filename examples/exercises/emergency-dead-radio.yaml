version: 1
title: A raiser whose radio dies stays on the console, through a restart, until the operator clears it
site_file: site.yaml
site:
  discovery: {period: 1s}
handsets: [{id: engine1}, {id: chief1, off: true}]

steps:
  - {as: engine1, do: "emergency fire --location 48.8584,2.2945"}
  - {as: engine1, expect: emergency state=confirmed}
  - {as: engine1, coverage: lost} # so that it dies without a word
  - {as: engine1, power: off}
  - {expect_log: not-discovered user=engine1 service=mcptt}
  - {gateway: restart}
  - {expect_alarm: engine1}

  # Whoever comes later is told, though there is no call.
  - {as: chief1, power: on}
  - {as: chief1, expect: emergency user=engine1 target=fire state=confirmed location~48.858}
  - {acknowledge: engine1}
  - {as: chief1, expect: emergency user=engine1 state=acknowledged}
  - {gateway: restart}
  - {expect_alarm: engine1, state: acknowledged}
  - {clear: engine1, reason: found at the north stair}
  - {as: chief1, expect: emergency user=engine1 state=ended reason="found at the north stair"}
  - {expect_alarm: engine1, state: none}
