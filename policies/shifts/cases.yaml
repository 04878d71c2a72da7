version: 1
start: 2028-02-28T12:00:00Z
data:
  shifts: |
    User,Start,End
    day,08:00,20:00
    night,20:00,8:00
    always,00:00,24:00
    split,08:00,13:00
    split,12:30:00,14:00
    leap,2028-02-29 22:00,06:00
    past,2028/2/1 00:00,2028-02-02T00:00
    twelve,12:00 AM,12:30:00 pm
    slashes,3/1/2028 8:00 PM,6:00 AM
    dots,29.02.28 08:00,20:00
    typo,8 am,20:00
    impossible,2027-02-29 08:00,20:00
    backwards,2028-03-02 08:00,2028-03-01 08:00
cases:
  - name: a day shift ends, and begins again
    steps:
      - {subscribe: {subscriber: {id: day}}, expect: {verdict: no_opinion, ask_again: 8h, counts: {}}}
      - {again: true, expect: {verdict: deny, reason: off shift, ask_again: 12h, counts: {}}}
      - {again: true, expect: {verdict: no_opinion, ask_again: 12h}}

  - name: a night shift runs past midnight
    steps:
      - {subscribe: {subscriber: {id: night}}, expect: {verdict: deny, ask_again: 8h, counts: {refused_off_shift: 1}}}
      - {again: true, expect: {verdict: no_opinion, ask_again: "2028-02-29T08:00:00Z"}}

  - name: all day
    steps:
      - {subscribe: {subscriber: {id: always}}, expect: {verdict: no_opinion}}
      - {again: true, expect: {verdict: no_opinion, ask_again: 24h}}

  - name: shifts that overlap leave no gap
    steps:
      - {at: 2028-02-28T12:45:00Z, subscribe: {subscriber: {id: split}}, expect: {verdict: no_opinion, ask_again: 15m}}
      - {again: true, expect: {verdict: no_opinion, ask_again: 1h}}
      - {again: true, expect: {verdict: deny}}

  - name: a shift on one date gives priority state and takes it away
    steps:
      - {priority: {user: {id: leap}}, expect: {verdict: routine, reason: off shift, ask_again: "2028-02-29T22:00:00Z"}}
      - {again: true, expect: {verdict: no_opinion, ask_again: "2028-03-01T06:00:00Z"}}
      - {again: true, expect: {verdict: routine, ask_again: never}}

  - name: an emergency is not affected
    priority: {user: {id: past}, trigger: call, call_type: emergency_group, builtin: emergency}
    expect: {verdict: no_opinion, ask_again: never}

  - name: the table is in local time
    config: {utc_offset: "-05:30"}
    subscribe: {subscriber: {id: day}}
    expect: {verdict: deny, ask_again: 1h30m}

  - name: a new table applies at once
    steps:
      - {subscribe: &past {subscriber: {id: past}}, expect: {verdict: deny, ask_again: never}}
      - {data: {shifts: "user,start,end"}, subscribe: *past, expect: {verdict: no_opinion, counts: {unlisted: 1}}}

  - name: a clock of twelve hours
    steps:
      - {subscribe: {subscriber: {id: twelve}}, expect: {verdict: no_opinion, ask_again: 30m}}
      - {again: true, expect: {verdict: deny, ask_again: "2028-02-29T00:00:00Z"}}

  - {name: the order of a date is not guessed, subscribe: &slashes {subscriber: {id: slashes}}, expect: {verdict: failed}}
  - {name: month first, config: {dates: month_first}, subscribe: *slashes, expect: {verdict: deny, ask_again: "2028-03-01T20:00:00Z"}}
  - {name: day first, config: {dates: day_first}, subscribe: {subscriber: {id: dots}}, expect: {verdict: deny, ask_again: "2028-02-29T08:00:00Z"}}
  - {name: the unlisted can be kept out, config: {unlisted: deny}, subscribe: {subscriber: {id: guest}}, expect: {verdict: deny}}
  - {name: a time that cannot be read, subscribe: {subscriber: {id: typo}}, expect: {verdict: failed}}
  - {name: a date that does not exist, subscribe: {subscriber: {id: impossible}}, expect: {verdict: failed}}
  - {name: an end before the start, subscribe: {subscriber: {id: backwards}}, expect: {verdict: failed}}
  - {name: an offset with no sign, config: {utc_offset: "2"}, refused: "utc_offset: expected an offset"}
