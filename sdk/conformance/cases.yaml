version: 1
limits: {state_kib: 32}
cases:
  # Requests
  - name: every field of a priority request
    priority:
      time: 1970-01-01T00:00:01.234Z
      user: &engine
        {id: engine1, service_id: "sip:e@x", agency: fire, class: high, priority: true, attributes: {rôle: 指揮, b: "", a: 1}}
      peer: &medic {id: medic2, agency: ems, class: emergency}
      group: &group {id: "sip:g@x", service: mcdata, attributes: {k: v}}
      site: &site {users: 10000, calls: 2, priority_users: 3, agency_priority_users: 4}
      service: mcptt
      trigger: call
      review: true
      builtin: emergency
      call_type: emergency_private
    expect:
      verdict: no_opinion
      logs:
        - "info: priority 1234|1|1|true|2|6|"
        - "info: user engine1|sip:e@x|fire|1|true|a=1,b=,rôle=指揮|"
        - "info: peer medic2||ems|2|false||"
        - "info: group sip:g@x|2|k=v|"
        - "info: site 10000|2|3|4|"

  - name: absent fields are zero, also after a full request
    steps:
      - priority: {user: *engine, peer: *medic, group: *group, site: *site, review: true}
        expect: {verdict: no_opinion}
      - priority: {user: {id: a}}
        expect:
          verdict: no_opinion
          logs: ["info: priority 1767225600000|0|0|false|0|0|", "info: user a|||0|false||", "info: site 0|0|0|0|"]

  - name: every field of a subscribe request, for a user and for a group
    steps:
      - subscribe: {subscriber: {id: a}, user: *medic, site: *site, service: mcdata, review: true}
        expect:
          verdict: no_opinion
          logs:
            - "info: subscribe 1767225600000|2|true|"
            - "info: subscriber a|||0|false||"
            - "info: user medic2||ems|2|false||"
            - "info: site 10000|2|3|4|"
      - subscribe: {subscriber: {id: a}, group: *group}
        expect:
          verdict: no_opinion
          logs:
            - "info: subscribe 1767225600000|0|false|"
            - "info: subscriber a|||0|false||"
            - "info: group sip:g@x|2|k=v|"
            - "info: site 0|0|0|0|"

  - name: every field of a content request
    content:
      sender: *medic
      site: *site
      group: *group
      conversation_id: 01020304-0506-0708-090a-0b0c0d0e0f10
      message_id: 00000000-0000-0000-0000-0000000000ff
      in_reply_to: 00000000-0000-0000-0000-00000000ee00
      application_id: 255
      application_name: map
      disposition: delivery_and_read
      size: 70000
      payloads: [{data: hi}, {type: 200, data: "hex:ff00"}, {type: binary}]
      recipients: [*engine, {id: b}]
    expect:
      verdict: no_opinion
      logs:
        - "info: content 1767225600000|255|3|false|70000|2|"
        - "info: ids 0102030405060708090a0b0c0d0e0f10|ff|ee00|"
        - "info: application map|"
        - "info: sender medic2||ems|2|false||"
        - "info: group sip:g@x|2|k=v|"
        - "info: site 10000|2|3|4|"
        - "info: payload 1|6869|"
        - "info: payload 200|ff00|"
        - "info: payload 2||"
        - "info: recipient engine1|sip:e@x|fire|1|true|a=1,b=,rôle=指揮|"
        - "info: recipient b|||0|false||"

  - name: a protected message
    content: {sender: {id: a}, protected: true}
    expect:
      verdict: no_opinion
      logs: ["info: content 1767225600000|0|0|true|0|0|", "info: ids |||", "info: sender a|||0|false||", "info: site 0|0|0|0|"]

  - name: every field of a format request
    format:
      recipient: *medic
      kind: site_report
      id: n1
      plmn: "00101"
      server: "sip:iops@x"
      location: {lat: -33.5, lon: 151.25, alt: -2, time: 1969-12-31T23:59:59Z, accuracy: 0.1}
      cells: [c1, "", c3]
      bands: ["68"]
      groups: [g1, g2]
      users: [u1]
      isolated_from: 1970-01-01T00:00:02Z
      isolated_until: 1970-01-01T00:00:03Z
      emergencies:
        - {user: u1, group: g1, start: 1970-01-01T00:00:04Z, end: 1970-01-01T00:00:05Z}
        - {user: u2, start: 1970-01-01T00:00:06Z}
    expect:
      verdict: no_opinion
      logs:
        - "info: format 1767225600000|2|n1|00101|sip:iops@x|2000|3000|"
        - "info: lists c1,,c3|68|g1,g2|u1|"
        - "info: recipient medic2||ems|2|false||"
        - "info: location -33.5|151.25|-2|-1000|0.1|"
        - "info: emergency u1|g1|4000|5000|"
        - "info: emergency u2||6000||"

  - name: a broadcast has no recipient, and may have no location
    format: {kind: broadcast}
    expect: {verdict: no_opinion, logs: ["info: format 1767225600000|1||||||", "info: lists ||||"]}

  # Verdicts
  - name: priority verdicts
    steps:
      - {priority: {user: {class: routine, attributes: {do: give}}}, expect: {verdict: routine, reason: ""}}
      - {priority: {user: {class: high, attributes: {do: give, reason: état}}}, expect: {verdict: high, reason: état}}
      - {priority: {user: {class: emergency, attributes: {do: give}}}, expect: {verdict: emergency, reason: ""}}

  - name: subscribe verdicts
    steps:
      - {subscribe: {subscriber: {attributes: {do: deny, reason: why}}}, expect: {verdict: deny, reason: why}}
      - {subscribe: {subscriber: {attributes: {do: allow}}}, expect: {verdict: allow, reason: ""}}

  - name: content verdicts
    steps:
      - {content: {sender: {attributes: {do: allow}}}, expect: {verdict: allow}}
      - {content: {sender: {attributes: {do: deny}}}, expect: {verdict: deny, reason: "no"}}
      - content: {sender: &reverser {attributes: {do: reverse}}, payloads: [{data: a}, {type: coded_text, data: "hex:00ff"}, {type: binary}]}
        expect: {verdict: amend, reason: reversed, dropped: [], payloads: [{type: binary}, {type: coded_text, data: "hex:00ff"}, {data: a}]}
      - content: {sender: &dropper {agency: fire, attributes: {do: drop}}, recipients: [*medic, *engine, {id: b}]}
        expect: {verdict: amend, dropped: [medic2, b], payloads: []}
      - {content: {sender: *dropper, recipients: [*engine]}, expect: {verdict: allow}}

  - name: an amendment that no handset could read is a failure
    steps:
      - {content: {sender: *reverser, payloads: [{data: "hex:ff"}]}, expect: {verdict: failed}}
      - {content: {sender: *reverser, payloads: [{type: location, data: "hex:0102"}]}, expect: {verdict: failed}}
      - {content: {sender: *reverser, payloads: [{type: 200}]}, expect: {verdict: failed}}

  - name: format verdicts
    steps:
      - format: {recipient: &writer {attributes: {do: body}}, server: text/plain, id: "é\n"}
        expect: {verdict: formatted, content_type: text/plain, body: "é\n"}
      - {format: {recipient: *writer, server: text/plain}, expect: {verdict: failed}}

  - name: a panic fails one call
    steps:
      - {subscribe: {subscriber: {attributes: {do: panic}}}, expect: {verdict: failed}}
      - {subscribe: {subscriber: {attributes: {do: allow}}}, expect: {verdict: allow}}

  - name: log levels
    priority: {user: {attributes: {do: log}}}
    expect: {verdict: no_opinion, logs: ["debug: line", "info: line", "warn: line", "error: line"]}

  # State
  - name: the hooks share the state
    steps:
      - priority: {user: &get {attributes: {do: get, key: k}}}
        expect: &absent {verdict: no_opinion, logs: ["info: get false||"]}
      - subscribe: {subscriber: {attributes: {do: set, key: k, value: v}}}
        expect: &stored {verdict: no_opinion, logs: ["info: set true|"]}
      - {content: {sender: *get}, after: 1000h, expect: {verdict: no_opinion, logs: ["info: get true|v|"]}}
      - {format: {recipient: {attributes: {do: delete, key: k}}}, expect: {verdict: no_opinion}}
      - {priority: {user: *get}, expect: *absent}

  - name: an empty value is a value, and the shortest ttl still expires
    steps:
      - {priority: {user: {attributes: {do: set, key: k, ttl_us: 1}}}, expect: *stored}
      - {priority: {user: *get}, expect: {verdict: no_opinion, logs: ["info: get true||"]}}
      - {priority: {user: *get}, after: 1ms, expect: *absent}

  - name: a counter measures a fixed window
    steps:
      - priority: &add {user: {attributes: {do: add, key: n, delta: -5000000000, ttl_us: 60000000}}}
        expect: &once {verdict: no_opinion, logs: ["info: add -5000000000|"]}
      - {priority: *add, after: 59s, expect: {verdict: no_opinion, logs: ["info: add -10000000000|"]}}
      - {priority: *add, after: 1s, expect: *once}

  - name: the largest value comes back, and a full store says so
    priority: {user: {attributes: {do: fill}}}
    expect: {verdict: no_opinion, logs: ["info: fill 4096|"]}

  - name: an empty key fails the hook
    priority: {user: {attributes: {do: set}}}
    expect: {verdict: failed}

  # Config
  - name: absent and null values give the fallbacks
    config: {text: null, int: null, map: null}
    priority: &config {user: {attributes: {do: config}}}
    expect: {verdict: no_opinion, logs: ["info: config none|true|7|0.5|1000|a||"]}

  - name: every type of value
    config:
      text: ""
      bool: false
      int: -9007199254740993
      float: 2.25
      duration: 90m
      choice: b
      texts: [x, 1, true]
      map: {z: 1, a.b: é, n: null}
      list: [{n: 1}, {}]
    priority: *config
    expect:
      verdict: no_opinion
      logs: ["info: config |false|-9007199254740993|2.25|5400000|b|x,1,true|a.b=é|n=null|z=1|1|0|"]

  - name: a single value is a list of one, and a whole number is a number
    config: {texts: x, list: {n: 2}, float: 3, duration: 250ms}
    priority: *config
    expect: {verdict: no_opinion, logs: ["info: config none|true|7|3|250|a|x|2|"]}

  - name: an unknown key
    config: {txet: a}
    refused: "txet: unknown key; known: text, bool, int, float, duration, choice, texts, map, list, refuse"
  - {name: one deep down, config: {list: [{n: 1}, {m: 1}]}, refused: "list[1].m: unknown key; known: n"}
  - {name: not text, config: {texts: [a, [b]]}, refused: "texts[1]: expected text"}
  - {name: not a bool, config: {bool: "no"}, refused: "bool: expected true or false"}
  - {name: not whole, config: {int: 1.5}, refused: "int: expected a whole number"}
  - {name: not a number, config: {float: x}, refused: "float: expected a number"}
  - {name: no unit, config: {duration: 30}, refused: "duration: expected a duration"}
  - {name: a wrong unit, config: {duration: 3hs}, refused: "duration: expected a duration"}
  - {name: a negative duration, config: {duration: -3s}, refused: "duration: expected a duration"}
  - {name: not a choice, config: {choice: c}, refused: "choice: expected one of a, b"}
  - {name: not a map, config: {map: [a]}, refused: "map: expected keys with values"}
  - {name: the plugin's own refusal, config: {refuse: 1}, refused: "refuse: as asked"}

  # Data and counters
  - name: rows are found by their first column, and may change between calls
    data:
      shifts: |
        ID,Shift End
        Engine1,08:00
        medic2,
        engine1,20:00
    steps:
      - priority: &rows {user: {attributes: {do: rows, table: shifts, key: ENGINE1}}}
        expect: {verdict: no_opinion, logs: ["info: row Engine1|08:00|0|", "info: row engine1|20:00|0|", "info: first true|08:00|"]}
      - content: {sender: {attributes: {do: rows, table: shifts, key: medic2}}}
        expect: {verdict: no_opinion, logs: ["info: row medic2||0|", "info: first true||"]}
      - data: {shifts: "id,shift_end"}
        priority: *rows
        expect: {verdict: no_opinion, logs: ["info: first false||"]}

  - name: a table that was not given
    priority: *rows
    expect: {verdict: failed, reason: "there is no table \"shifts\": name its file under the plugin's data"}

  - name: counters
    steps:
      - subscribe: {subscriber: {attributes: {do: count, key: off_shift, delta: 4000000000}}}
        expect: {verdict: no_opinion, counts: {off_shift: 4000000000, calls: 1}}
      - subscribe: {subscriber: {attributes: {do: count, key: Off Shift}}}
        expect: {verdict: failed, counts: {}}

  # Verdicts that lapse, and floor rights
  - name: the call and its talker
    at: 1970-01-01T00:00:25Z
    priority:
      {user: {id: a}, trigger: floor, call_id: 65535, call_since: 1970-01-01T00:00:01Z, talking_since: 1970-01-01T00:00:04.5Z, floor_priority: 200}
    expect:
      verdict: no_opinion
      ask_again: never
      floor_priority: none
      talk_limit: 0s
      logs: ["info: priority 25000|0|2|false|0|0|", "info: call 65535|1000|4500|20500|200|", "info: user a|||0|false||", "info: site 0|0|0|0|"]

  - name: a verdict asks to be asked again
    steps:
      - {priority: {user: {attributes: {do: until}}}, expect: {verdict: high, ask_again: 20s}}
      - {again: true, expect: {verdict: high, ask_again: "2026-01-01T00:00:40Z"}}
      - {subscribe: {subscriber: {attributes: {do: until}}}, expect: {verdict: no_opinion, ask_again: "2026-01-01T01:00:20Z"}}
      - {again: true, expect: {verdict: deny, reason: over, ask_again: never}}

  - name: floor rights, of which the lowest is not the same as none
    steps:
      - priority: {user: {attributes: {do: floor}}, floor_priority: 255}
        expect: {verdict: no_opinion, floor_priority: 255, talk_limit: 1.5s}
      - priority: {user: {attributes: {do: floor}}}
        expect: {verdict: no_opinion, floor_priority: 0}

  - name: yes and no are read as in a roster
    steps:
      - data: {flags: "id,flag\na,X"}
        priority: {user: {attributes: {do: yes-no, value: Ja, words: "TRUE Yes on 1 y t x ✓ ✔ ja oui si WAHR vrai VERDADERO vero waar"}}}
        expect: {verdict: no_opinion, logs: ["info: yes-no yyyyyyyyyyyyyyyyy|true|true|"]}
      - data: {flags: "id,flag\na,0"}
        priority: {user: {attributes: {do: yes-no, value: maybe, words: "FALSE No off 0 n f nein non nee FALSCH faux falso onwaar  2 yess verdaderos"}}}
        expect: {verdict: no_opinion, logs: ["info: yes-no nnnnnnnnnnnnn----|false|false|"]}
