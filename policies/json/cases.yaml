version: 1
cases:
  - name: a notification becomes one object
    config: {labels: {region: north}}
    format:
      id: site1-17
      plmn: "00101"
      server: sip:iops@x
      location: {lat: 48.8584, lon: -2.2945, alt: 35, accuracy: 20, time: 2025-12-31T23:59:00Z}
      cells: [a1, a2]
      users: [sip:engine1@x]
    expect:
      verdict: formatted
      content_type: application/json
      body: "{\"version\":1,\"kind\":\"user\",\"id\":\"site1-17\",\"time\":\"2026-01-01T00:00:00Z\",\"plmn\":\"00101\",\
        \"server\":\"sip:iops@x\",\"location\":{\"lat\":48.8584,\"lon\":-2.2945,\"alt\":35,\"accuracy\":20,\
        \"time\":\"2025-12-31T23:59:00Z\"},\"cells\":[\"a1\",\"a2\"],\"bands\":[],\"groups\":[],\"user_count\":1,\
        \"users\":[\"sip:engine1@x\"],\"labels\":{\"region\":\"north\"}}"

  - name: a site report tells of the isolation and its emergencies
    format: &report
      kind: site_report
      users: [sip:engine1@x]
      isolated_from: 2026-01-01T10:00:00Z
      emergencies: [{user: "sip:engine1@x", group: "sip:fire@x", start: 2026-01-01T10:05:00Z}]
    expect:
      verdict: formatted
      body_contains: '"isolated_from":"2026-01-01T10:00:00Z","emergencies":[{"user":"sip:engine1@x","group":"sip:fire@x",'

  - name: users can be counted without being named
    config: {list_users: false}
    format: *report
    expect:
      verdict: formatted
      body_contains: ['"user_count":1,"isolated_from"', '"emergencies":[{"group":"sip:fire@x","start"']

  - name: other kinds keep the standard format
    config: {kinds: [user, broadcast]}
    format: *report
    expect: {verdict: no_opinion}

  - {name: an unknown kind, config: {kinds: all}, refused: "kinds: expected one of user, broadcast, site_report"}
  - {name: an unknown key, config: {users: false}, refused: "users: unknown key"}
