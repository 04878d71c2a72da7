version: 1
config: {floor_priority: 5, talk_limit: 1m}
cases:
  - name: the class falls 20 s into a burst
    steps:
      - after: 5s
        priority: {trigger: call, call_type: basic_group, talking_since: 2026-01-01T00:00:00Z}
        expect: {verdict: no_opinion, ask_again: 15s, floor_priority: none}
      - again: true
        expect: {verdict: routine, reason: talked for too long, ask_again: never, counts: {demotions: 1}}

  - name: so does the floor priority, until the burst ends
    steps:
      - priority: {trigger: floor, talking_since: 2026-01-01T00:00:00Z}
        expect: {verdict: no_opinion, floor_priority: 5, talk_limit: 1m, ask_again: 20s}
      - again: true
        expect: {verdict: no_opinion, floor_priority: 0, talk_limit: 1m}
      - priority: {trigger: floor}
        expect: {verdict: no_opinion, floor_priority: 5, ask_again: never}

  - name: an emergency is left alone
    after: 1h
    priority: {trigger: call, call_type: emergency_group, builtin: emergency, talking_since: 2026-01-01T00:00:00Z}
    expect: {verdict: no_opinion, ask_again: never}

  - name: by default the directory's floor priority and the handset's talk limit stand
    config: {}
    priority: {trigger: floor, floor_priority: 9}
    expect: {verdict: no_opinion, floor_priority: none, talk_limit: 0s}

  - {name: no time at all, config: {after: 0s}, refused: "after: must be at least 1s"}
  - {name: the priority of an emergency, config: {floor_priority: 255}, refused: must be from 0 to 254}
