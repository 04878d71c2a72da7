version: 1
config:
  requests: {commander: emergency, officer: high, trainee: routine}
  calls: {commander: high, trainee: routine}
  max_per_agency: 3
  uncapped: [commander]
cases:
  - name: a request gets the class of its role
    steps:
      - priority: {user: &chief {id: chief1, attributes: {role: Commander}}, builtin: high}
        expect: {verdict: emergency, reason: by role}
      - priority: {user: &trainee {id: engine9, attributes: {role: trainee}}, builtin: high}
        expect: {verdict: routine}

  - name: other roles are left to the built-in rule
    priority: {user: {id: engine2}, builtin: high}
    expect: {verdict: no_opinion}

  - name: unless a star covers them
    config: {attribute: rank, requests: {"*": routine, 5: high}}
    steps:
      - priority: {user: {id: engine2}}
        expect: {verdict: routine}
      - priority: {user: {id: engine1, attributes: {rank: 5}}}
        expect: {verdict: high}

  - name: the cap admits a third user, and no fourth
    steps:
      - priority: {user: &officer {id: engine1, attributes: {role: officer}}, site: {agency_priority_users: 2}}
        expect: {verdict: high}
      - priority: {user: *officer, site: {agency_priority_users: 3}}
        expect: {verdict: routine, reason: the agency has its 3 users in priority state}

  - name: a commander is not capped
    priority: {user: *chief, site: {agency_priority_users: 3}}
    expect: {verdict: emergency}

  - name: a commander's ordinary call is raised
    priority: {user: *chief, trigger: call, call_type: basic_group, builtin: routine}
    expect: {verdict: high}

  - name: neither role nor cap lowers an emergency call
    priority:
      user: *trainee
      trigger: call
      call_type: emergency_group
      builtin: emergency
      site: {agency_priority_users: 9}
    expect: {verdict: no_opinion}

  - {name: an unknown class, config: {calls: {a: urgent}}, refused: "calls.a: expected one of routine, high, emergency"}
  - {name: a role without a class, config: {requests: {a: }}, refused: "requests.a: needs a class"}
  - {name: a negative cap, config: {max_per_agency: -1}, refused: "max_per_agency: must not be negative"}
  - {name: an unknown key, config: {roles: {}}, refused: "roles: unknown key"}
