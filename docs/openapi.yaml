openapi: 3.1.0
info:
  title: iopsgw
  version: "1"
  description: >-
    The operator's API of an IOPS gateway. Within version 1, fields, calls and the values of enumerations may be added,
    and none is removed or changed. x-role is the least role that a call needs. Every call for the admin role is audited.
    There are no cookies and no CORS headers, and a change that a browser marks as coming from another origin is refused.
    {user} is a user's ID, MCPTT ID or MCData ID, with or without sip: and the realm. Times are RFC 3339 in UTC.
    A refusal is 400 or 413 for a bad parameter or body, 401 for a bad token, 403 for the wrong role or origin, 404 for
    something that does not exist, 409 for a second capture or an outdated preview, 422 for a change that could not be made
    (nothing has changed), and 503 when 32 streams, exports and captures are open.
servers:
  - url: /api/v1
security:
  - token: []

paths:
  /session:
    get:
      summary: The name and role of the token in use
      x-role: read-only
      responses:
        "200": {$ref: "#/components/responses/Token"}
        default: {$ref: "#/components/responses/Error"}
  /status:
    get:
      summary: The site at this moment
      x-role: read-only
      responses:
        "200": {description: The status, content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: {$ref: "#/components/responses/Error"}
  /events:
    get:
      summary: Follow the site
      description: >-
        Server-sent events. The data of a `status` event is a Status, sent each second and soon after a change.
        That of a `journal` event is an Event, and its id is the event's seq.
      x-role: read-only
      parameters:
        - {name: Last-Event-ID, in: header, description: Start after this event and not with the next, schema: {type: integer}}
      responses:
        "200": {description: The stream, content: {text/event-stream: {}}}
        default: {$ref: "#/components/responses/Error"}
  /spare:
    get:
      summary: The bars, emergencies and handsets that the site's other machine follows. Only a gateway should read it
      x-role: read-only
      parameters:
        - {name: after, in: query, description: The cursor of the last answer. Without it the answer has everything, schema: {type: string}}
      responses:
        "200": {description: What has changed, content: {application/json: {schema: {type: object}}}}
        default: {$ref: "#/components/responses/Error"}
  /census:
    get:
      summary: How many are present in each agency and group
      x-role: read-only
      responses:
        "200": {description: The counts, content: {application/json: {schema: {$ref: "#/components/schemas/Census"}}}}
        default: {$ref: "#/components/responses/Error"}
  /calls:
    get:
      summary: The calls in progress, the most urgent first
      x-role: read-only
      responses:
        "200": {description: The calls, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Call"}}}}}
        default: {$ref: "#/components/responses/Error"}

  /emergencies:
    get:
      summary: Everyone who is in an emergency, and the latest emergencies that are over
      x-role: read-only
      parameters:
        - {name: limit, in: query, description: Of those that are over, schema: {type: integer, minimum: 0, maximum: 10000, default: 100}}
      responses:
        "200": {description: The two lists, content: {application/json: {schema: {$ref: "#/components/schemas/Emergencies"}}}}
        default: {$ref: "#/components/responses/Error"}
  /emergencies/{user}/acknowledge:
    post:
      summary: Mark all of a user's emergencies as seen, and tell the handsets
      x-role: admin
      parameters: [{$ref: "#/components/parameters/User"}]
      responses: &done
        "204": {description: Done}
        default: {$ref: "#/components/responses/Error"}
  /emergencies/{user}/clear:
    post:
      summary: End all of a user's emergencies, and tell the handsets why
      x-role: admin
      parameters: [{$ref: "#/components/parameters/User"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Clearing"}}}}
      responses: *done

  /users:
    get:
      summary: A page of users; first those in an emergency, then those in priority state, then others who are present, then the rest
      x-role: read-only
      parameters:
        - {name: q, in: query, description: "Words, each to be found in an ID, agency, address or attribute", schema: {type: string}}
        - {name: state, in: query, schema: {enum: [present, absent, priority, barred, emergency]}}
        - {name: agency, in: query, description: An empty value selects the users who have none, schema: {type: string}}
        - {name: group, in: query, description: "Its members. With it, present means taking part in it, and absent the rest", schema: {type: string}}
        - {name: offset, in: query, schema: {type: integer, minimum: 0, maximum: 100000, default: 0}}
        - {name: limit, in: query, schema: {type: integer, minimum: 0, maximum: 100000, default: 100}}
      responses:
        "200": {description: The page, content: {application/json: {schema: {$ref: "#/components/schemas/Users"}}}}
        default: {$ref: "#/components/responses/Error"}
  /users/{user}:
    get:
      summary: One user
      x-role: read-only
      parameters: [{$ref: "#/components/parameters/User"}]
      responses:
        "200": {description: The user, content: {application/json: {schema: {$ref: "#/components/schemas/User"}}}}
        default: {$ref: "#/components/responses/Error"}
  /users/{user}/registration:
    delete:
      summary: Cut a user off; they may register again
      x-role: admin
      parameters: [{$ref: "#/components/parameters/User"}]
      responses: *done
  /users/{user}/bar:
    put:
      summary: Cut a user off and keep them out
      x-role: admin
      parameters: [{$ref: "#/components/parameters/User"}]
      responses: *done
    delete:
      summary: Lift a bar
      x-role: admin
      parameters: [{$ref: "#/components/parameters/User"}]
      responses: *done

  /visitors:
    get:
      summary: The users who were added through the API
      x-role: read-only
      responses:
        "200": {description: The visitors, content: {application/json: {schema: {$ref: "#/components/schemas/Visitors"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      summary: Add the users of a roster as visitors, in place of any visitors with the same IDs
      x-role: admin
      parameters:
        - {name: preview, in: query, description: Only say what would change. This is not audited, schema: {type: boolean}}
        - {name: digest, in: query, description: "A preview's digest. If the changes would now be others, the answer is 409", schema: {type: string}}
      requestBody:
        required: true
        description: At most 4 MiB
        content: {text/csv: {}, application/vnd.openxmlformats-officedocument.spreadsheetml.sheet: {}}
      responses: &planned
        "200": {description: The changes, content: {application/json: {schema: {$ref: "#/components/schemas/VisitorsPlan"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: Remove one visitor, or all of an agency
      x-role: admin
      parameters: [{name: user, in: query, schema: {type: string}}, {name: agency, in: query, schema: {type: string}}]
      responses: *planned
  /period:
    put:
      summary: Set the discovery period, until the next reload or restart
      x-role: admin
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Period"}}}}
      responses: *done
  /reload:
    post:
      summary: Apply the config, roster and plugins as they now are, wholly or not at all
      x-role: admin
      responses: *done

  /plugins:
    get:
      summary: The plugins, in the order in which they are asked
      x-role: read-only
      responses:
        "200": {description: The plugins, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Plugin"}}}}}
        default: {$ref: "#/components/responses/Error"}
  /plugins/{plugin}:
    get:
      summary: A plugin's config, data and kept versions
      x-role: read-only
      parameters: [{$ref: "#/components/parameters/Plugin"}]
      responses:
        "200": {description: The details, content: {application/json: {schema: {$ref: "#/components/schemas/Details"}}}}
        default: {$ref: "#/components/responses/Error"}
  /plugins/{plugin}/state:
    get:
      summary: A plugin's key-value state, by key
      x-role: read-only
      parameters: [{$ref: "#/components/parameters/Plugin"}, {$ref: "#/components/parameters/Prefix"}, {$ref: "#/components/parameters/Limit"}]
      responses:
        "200": {description: The entries, content: {application/json: {schema: {$ref: "#/components/schemas/StateList"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      summary: Remove entries of a plugin's state, and decide standing verdicts again
      x-role: admin
      parameters: [{$ref: "#/components/parameters/Plugin"}, {$ref: "#/components/parameters/Prefix"}]
      responses:
        "200": {description: They are removed, content: {application/json: {schema: {$ref: "#/components/schemas/Cleared"}}}}
        default: {$ref: "#/components/responses/Error"}
  /plugins/{plugin}/data/{table}:
    put:
      summary: Check a table, write it over its file, and put it into service
      x-role: admin
      parameters: [{$ref: "#/components/parameters/Plugin"}, {name: table, in: path, required: true, schema: {type: string}}]
      requestBody: {required: true, description: At most 8 MiB, content: {text/csv: {}}}
      responses: *done
  /plugins/{plugin}/module:
    put:
      summary: Try a module, write it over the plugin's file, and put it into service
      x-role: admin
      parameters: [{$ref: "#/components/parameters/Plugin"}, {$ref: "#/components/parameters/Bundle"}]
      requestBody: &module
        required: true
        description: A module of at most 16 MiB, or a bundle of at most 56 MiB
        content: {application/wasm: {}, application/json: {schema: {$ref: "#/components/schemas/Bundle"}}}
      responses: &installed
        "200": {description: It is in place, content: {application/json: {schema: {$ref: "#/components/schemas/Installed"}}}}
        default: {$ref: "#/components/responses/Error"}
  /plugins/{plugin}/shadow:
    put:
      summary: Try a module, and make it the plugin's shadow
      x-role: admin
      parameters: [{$ref: "#/components/parameters/Plugin"}, {$ref: "#/components/parameters/Bundle"}]
      requestBody: *module
      responses: *installed
    delete:
      summary: Discard a shadow that the config does not name
      x-role: admin
      parameters: [{$ref: "#/components/parameters/Plugin"}]
      responses: *done
  /plugins/{plugin}/promote:
    post:
      summary: Put the shadow into service
      x-role: admin
      parameters: [{$ref: "#/components/parameters/Plugin"}]
      responses: *installed
  /plugins/{plugin}/rollback:
    post:
      summary: Put back a kept version, with its config and data
      x-role: admin
      parameters:
        - {$ref: "#/components/parameters/Plugin"}
        - {name: to, in: query, description: "Its number. By default, the version that ran before", schema: {type: integer, minimum: 1}}
      responses: *installed
  /decisions:
    get:
      summary: The plugins' latest answers and the gateway's own refusals, newest first
      x-role: read-only
      parameters:
        - {name: user, in: query, description: "Who asked, or was left out of a message", schema: {type: string}}
        - {name: plugin, in: query, schema: {type: string}}
        - {name: refused, in: query, description: "Only refusals, and of those that repeat the latest", schema: {type: boolean}}
        - {name: shadow, in: query, description: "In place of real decisions, those in which a shadow differed", schema: {type: boolean}}
        - $ref: "#/components/parameters/Limit"
      responses:
        "200": {description: The decisions, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Decision"}}}}}
        default: {$ref: "#/components/responses/Error"}

  /journal:
    get:
      summary: The latest events since the gateway started, newest first
      x-role: read-only
      parameters:
        - $ref: "#/components/parameters/Audit"
        - $ref: "#/components/parameters/About"
        - $ref: "#/components/parameters/Kind"
        - $ref: "#/components/parameters/Since"
        - $ref: "#/components/parameters/Until"
        - $ref: "#/components/parameters/Limit"
      responses:
        "200": {description: The events, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Event"}}}}}
        default: {$ref: "#/components/responses/Error"}
  /export:
    get:
      summary: Every event that is kept, oldest first
      x-role: read-only
      parameters:
        - {name: format, in: query, schema: {enum: [jsonl, csv], default: jsonl}}
        - $ref: "#/components/parameters/Audit"
        - $ref: "#/components/parameters/About"
        - $ref: "#/components/parameters/Kind"
        - $ref: "#/components/parameters/Since"
        - $ref: "#/components/parameters/Until"
      responses:
        "200": {description: An Event in each line or row, content: {application/jsonl: {}, text/csv: {}}}
        default: {$ref: "#/components/responses/Error"}
  /capture:
    post:
      summary: Record the packets that reach the media socket, up to 256 MiB
      x-role: admin
      parameters:
        - {name: seconds, in: query, schema: {type: integer, minimum: 1, maximum: 600, default: 30}}
        - {name: packets, in: query, schema: {type: integer, minimum: 1, maximum: 1000000, default: 1000000}}
        - {name: from, in: query, description: A handset's IP address, schema: {type: string}}
      responses:
        "200": {description: "The capture, as it is made", content: {application/x-pcapng: {}}}
        default: {$ref: "#/components/responses/Error"}

  /invitations:
    post:
      summary: Invite users to the browser radio; only this answer holds the codes
      x-role: admin
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Invite"}}}}
      responses:
        "200": {description: The invitations, content: {application/json: {schema: {$ref: "#/components/schemas/Invitations"}}}}
        default: {$ref: "#/components/responses/Error"}
  /users/{user}/all-call:
    get:
      summary: Who has acknowledged the user's last all-call, and who has not
      x-role: read-only
      parameters: [{$ref: "#/components/parameters/User"}]
      responses:
        "200": {description: The all-call, content: {application/json: {schema: {$ref: "#/components/schemas/AllCall"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      summary: Have the user's browser radio send a text to everybody present
      x-role: admin
      parameters: [{$ref: "#/components/parameters/User"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/AllCallRequest"}}}}
      responses: *done

  /tokens:
    get:
      summary: The tokens, without their secrets
      x-role: read-only
      responses:
        "200": {description: The tokens, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Token"}}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      summary: Make a token; only this answer holds its secret
      x-role: admin
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Token"}}}}
      responses:
        "200": {$ref: "#/components/responses/Token"}
        default: {$ref: "#/components/responses/Error"}
  /tokens/{token}:
    delete:
      summary: Revoke a token, which also ends its streams and captures
      x-role: admin
      parameters: [{name: token, in: path, required: true, description: Its name, schema: {type: string}}]
      responses: *done

components:
  securitySchemes:
    token: {type: http, scheme: bearer}

  parameters:
    User: {name: user, in: path, required: true, description: An IOPS MC ID, schema: {type: string}}
    Plugin: {name: plugin, in: path, required: true, description: Its name in the config, schema: {type: string}}
    Bundle: {name: bundle, in: query, description: The body is a Bundle, schema: {type: boolean}}
    Prefix: {name: prefix, in: query, description: Only the keys that start with this, schema: {type: string}}
    Limit: {name: limit, in: query, schema: {type: integer, minimum: 0, maximum: 10000, default: 100}}
    Audit: {name: audit, in: query, description: Read the audit log, schema: {type: boolean}}
    About: {name: user, in: query, description: Only what concerns this user, schema: {type: string}}
    Kind: {name: kind, in: query, schema: {type: array, items: {$ref: "#/components/schemas/Kind"}}}
    Since: {name: since, in: query, schema: {$ref: "#/components/schemas/Time"}}
    Until: {name: until, in: query, description: Exclusive, schema: {$ref: "#/components/schemas/Time"}}

  responses:
    Token: {description: The token, content: {application/json: {schema: {$ref: "#/components/schemas/Token"}}}}
    Error: {description: "400, 401, 403, 404, 409, 413, 422 or 503", content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}}

  schemas:
    Time: {type: string, format: date-time}
    Names: {type: array, items: {type: string}}
    Counts: {type: object, additionalProperties: {type: integer}}
    Service: {enum: [mcptt, mcdata]}
    Class: {enum: [routine, high, emergency]}
    CallType: {enum: [basic_group, broadcast_group, emergency_group, imminent_peril_group, private, emergency_private]}
    Health: {enum: [healthy, state_full, stale, failing, backing_off]}
    Kind:
      enum: [gateway-started, gateway-stopped, discovered, not-discovered, priority-changed, call-started, call-changed, call-ended,
        talk-started, talk-ended, emergency-started, emergency-acknowledged, emergency-ended, plugin-loaded, plugin-refused,
        config-reloaded, config-refused, action-requested, action, action-refused, events-lost, browser-signed-in]

    Status:
      type: object
      required: [version, realm, time, started_at, sip, media, period_seconds, revision, users, subscriptions, call_count, emergencies,
        alarm_count, unacknowledged, alarms, calls, traffic, core, plugins, warnings]
      properties:
        version: {type: string, description: The gateway's release}
        realm: {type: string}
        time: {$ref: "#/components/schemas/Time"}
        started_at: {$ref: "#/components/schemas/Time"}
        sip: {type: string}
        media: {type: string}
        radio: {type: string, description: "The browser radio's address, if it is on"}
        period_seconds: {type: integer}
        revision: {type: integer, description: "Changes when the directory, presence, an emergency or a bar does"}
        users:
          type: object
          required: [total, present, priority, barred]
          properties: {total: {type: integer}, present: {type: integer}, priority: {type: integer}, barred: {type: integer}}
        subscriptions: {type: integer}
        call_count: {type: integer}
        emergencies: {type: integer, description: "Groups and pairs of users that have one, with or without a call"}
        alarm_count: {type: integer, description: People who are in an emergency}
        unacknowledged: {type: integer, description: Of those}
        alarms: {type: array, maxItems: 100, description: "The unacknowledged first, and then the oldest", items: {$ref: "#/components/schemas/Alarm"}}
        calls: {type: array, maxItems: 100, description: The most urgent, items: {$ref: "#/components/schemas/Call"}}
        traffic:
          type: object
          description: Counts since the start
          required: [received, sent, broadcast, dropped, path, fast, cloned]
          properties:
            received: {type: integer}
            sent: {$ref: "#/components/schemas/Counts", description: "Unicast copies, by class"}
            broadcast: {type: integer, description: Copies on bearers}
            dropped: {$ref: "#/components/schemas/Counts", description: By reason}
            path: {type: string, enum: [sockets, packet-socket, ebpf], description: By which copies leave}
            path_reason: {type: string, description: "Why the fast path is off, or does without eBPF"}
            fast: {type: integer, description: The unicast copies that took the fast path}
            cloned: {type: integer, description: Those of them that the kernel cloned}
        core:
          type: object
          required: [links, bearers]
          properties:
            links: {type: array, items: {$ref: "#/components/schemas/Link"}}
            bearers: {type: array, items: {$ref: "#/components/schemas/Bearer"}}
        report:
          type: object
          description: The gateway's own reports of its isolations, if receivers are configured
          required: [receivers]
          properties:
            isolated_since: {$ref: "#/components/schemas/Time", description: While no receiver answers}
            receivers: {type: array, items: {$ref: "#/components/schemas/Receiver"}}
        plugins: {type: array, items: {$ref: "#/components/schemas/Plugin"}}
        warnings: {$ref: "#/components/schemas/Names", description: "What needs the operator, in words"}
    Link:
      type: object
      required: [interface, peer, up, since, wanted, held]
      properties:
        interface: {enum: [multicast, mb2, nmb13, nmb10, rx, n5]}
        peer: {type: string}
        up: {type: boolean}
        since: {$ref: "#/components/schemas/Time"}
        reason: {type: string, description: Why it is down}
        wanted: {type: integer, description: Bearers or sessions asked for}
        held: {type: integer, description: "Of those, granted"}
        problem: {type: string, description: "On a link that is up, the latest refusal or loss that still stands"}
    Bearer:
      type: object
      required: [up, listeners]
      properties:
        tmgi: {type: string}
        address: {type: string}
        up: {type: boolean}
        reason: {type: string, description: Why it is down}
        listeners: {type: integer, description: Users who have reported that they hear it}
        groups: {$ref: "#/components/schemas/Names", description: Those mapped to it}
    Receiver:
      type: object
      required: [name, up, waiting]
      properties:
        name: {type: string}
        up: {type: boolean, description: It answered the last probe}
        reason: {type: string, description: Why it is down}
        waiting: {type: integer, description: Parts of reports that it has not taken}
        problem: {type: string, description: "Why it has not, though it is up"}
        delivered_at: {$ref: "#/components/schemas/Time", description: "When it last took one, since the gateway started"}
    Call:
      type: object
      required: [id, type, class, emergency, originator, since]
      properties:
        id: {type: integer}
        type: {$ref: "#/components/schemas/CallType"}
        class: {$ref: "#/components/schemas/Class"}
        emergency: {type: boolean, description: By its type or by its class}
        group: {type: string}
        parties: {$ref: "#/components/schemas/Names", description: The two users of a private call}
        originator: {type: string}
        changer: {type: string, description: Who gave it its type}
        talker: {type: string}
        since: {$ref: "#/components/schemas/Time"}

    Emergencies:
      type: object
      required: [alarms, cleared]
      properties:
        alarms: {type: array, description: "The unacknowledged first, and then the oldest", items: {$ref: "#/components/schemas/Alarm"}}
        cleared:
          type: array
          description: The latest first, and only the last of each user and target. The journal has them all
          items:
            type: object
            required: [user, target, since, cleared]
            properties:
              user: {type: string}
              agency: {type: string}
              target: {$ref: "#/components/schemas/Target"}
              since: {$ref: "#/components/schemas/Time"}
              location: {$ref: "#/components/schemas/Location"}
              acknowledged: {$ref: "#/components/schemas/Act"}
              cleared: {$ref: "#/components/schemas/Act"}
    Alarm:
      type: object
      description: One person who is in an emergency
      required: [user, standing, targets, since, age_seconds, revision]
      properties:
        user: {type: string}
        agency: {type: string}
        standing: {enum: [present, absent, barred, off-roster]}
        targets: {type: array, items: {$ref: "#/components/schemas/Target"}}
        since: {$ref: "#/components/schemas/Time"}
        age_seconds: {type: integer}
        last_heard: {$ref: "#/components/schemas/Time", description: "Their last packet, press or discovery, if there has been one since the gateway started"}
        location: {$ref: "#/components/schemas/Location", description: The latest that they gave}
        located_at: {$ref: "#/components/schemas/Time", description: When they first gave it}
        acknowledged: {$ref: "#/components/schemas/Act", description: A new press takes it away}
        revision: {type: integer, description: "Changes with each press, location and acknowledgement"}
    Target:
      type: object
      description: Either a group or a peer
      properties: {group: {type: string}, peer: {type: string}}
    Location:
      type: object
      description: Degrees, in WGS 84
      required: [lat, lon]
      properties: {lat: {type: number}, lon: {type: number}}
    Act:
      type: object
      required: [by, operator, at]
      properties:
        by: {type: string}
        operator: {type: boolean, description: "If true, by names a token, and otherwise a user"}
        at: {$ref: "#/components/schemas/Time"}
        reason: {type: string}
    Clearing:
      type: object
      required: [reason]
      properties: {reason: {type: string, minLength: 1, maxLength: 200, description: One line of text}}

    Users:
      type: object
      required: [total, users]
      properties:
        total: {type: integer, description: How many match}
        users: {type: array, items: {$ref: "#/components/schemas/User"}}
    User:
      type: object
      required: [id, class, barred, emergency]
      properties:
        id: {type: string}
        agency: {type: string}
        groups: {$ref: "#/components/schemas/Names", description: Those that they are a member of}
        attributes: {type: object, additionalProperties: {type: string}}
        class: {$ref: "#/components/schemas/Class"}
        barred: {type: boolean}
        emergency: {type: boolean, description: They are in one}
        registered_from: {type: string, description: "The transport and source, if they are registered"}
        presence:
          type: array
          description: One for each service in which they are discovered
          items:
            type: object
            required: [service, id, address, since, hidden]
            properties:
              service: {$ref: "#/components/schemas/Service"}
              id: {type: string}
              address: {type: string, description: With the port 0 if the handset is routed}
              since: {$ref: "#/components/schemas/Time"}
              groups: {$ref: "#/components/schemas/Names", description: Those that they take part in}
              hidden: {type: boolean, description: "From some or all other users, by their own choice"}
              local: {type: string, description: "Behind a NAT, the handset's own address and port; `address` is then its alias"}
              outer: {type: string, description: "Behind a NAT, where its packets have been proven to come from"}
              trouble: {type: string, description: "Why its packets do not get through, if that is known"}
    Census:
      type: object
      required: [agencies, groups]
      properties:
        agencies: {type: array, items: {$ref: "#/components/schemas/Tally"}}
        groups: {type: array, items: {$ref: "#/components/schemas/Tally"}}
    Tally:
      type: object
      required: [id, present, total]
      properties: {id: {type: string}, present: {type: integer}, total: {type: integer}}

    Plugin:
      type: object
      required: [name, path, health, hash, state_bytes, hooks]
      properties:
        name: {type: string}
        path: {type: string}
        agencies: {$ref: "#/components/schemas/Names", description: "If absent, it decides for everyone"}
        health: {$ref: "#/components/schemas/Health"}
        hash: {type: string, description: SHA-256 of the module that runs}
        loaded_at: {$ref: "#/components/schemas/Time"}
        description: {type: string}
        version: {type: integer, description: The number under which it is kept}
        counters: {$ref: "#/components/schemas/Counts"}
        state_bytes: {type: integer}
        state_limit: {type: integer}
        refused_hash: {type: string, description: Of a file that could not be loaded}
        refused_reason: {type: string}
        hooks: {$ref: "#/components/schemas/Hooks"}
        shadow: {$ref: "#/components/schemas/Shadow"}
    Shadow:
      type: object
      required: [name, path, health, hash, state_bytes, hooks, compared, differed, skipped]
      properties:
        name: {type: string}
        path: {type: string}
        agencies: {$ref: "#/components/schemas/Names"}
        health: {$ref: "#/components/schemas/Health"}
        hash: {type: string, description: Empty if none could be loaded}
        loaded_at: {$ref: "#/components/schemas/Time"}
        description: {type: string}
        version: {type: integer, description: The number under which it is kept}
        counters: {$ref: "#/components/schemas/Counts"}
        state_bytes: {type: integer}
        state_limit: {type: integer}
        refused_hash: {type: string}
        refused_reason: {type: string}
        hooks: {$ref: "#/components/schemas/Hooks"}
        compared: {type: integer}
        differed: {type: integer}
        skipped: {type: integer, description: Because the shadow could not keep up}
    Hooks:
      type: [array, "null"]
      description: Counts since the module was loaded
      items:
        type: object
        required: [hook, verdicts, fuel, max_fuel]
        properties:
          hook: {enum: [priority, subscribe, content, format]}
          verdicts: {$ref: "#/components/schemas/Counts"}
          fuel: {type: integer, description: In all}
          max_fuel: {type: integer, description: In one call}
          last_failure: {type: string}
          backoff_until: {$ref: "#/components/schemas/Time"}
          paused_users: {$ref: "#/components/schemas/Names", description: The first 20 whose own failures have paused it for them}
    Bundle:
      type: object
      required: [module]
      properties:
        module: {type: string, contentEncoding: base64}
        config: {type: string, description: "YAML or JSON. If absent, the site's"}
        data: {type: object, description: "CSV, by the name of its table", additionalProperties: {type: string, contentEncoding: base64}}
    Details:
      type: object
      required: [config]
      properties:
        config: {type: object}
        own_config: {type: boolean, description: "It came with the module, and is not the site's"}
        tables: {$ref: "#/components/schemas/Tables"}
        shadow:
          type: object
          required: [config]
          properties: {config: {type: object}, own_config: {type: boolean}, tables: {$ref: "#/components/schemas/Tables"}}
        versions:
          type: array
          description: The latest to serve first
          items:
            type: object
            required: [number, hash, served_at]
            properties:
              number: {type: integer}
              hash: {type: string}
              builtin: {type: string, description: "Its path, if the module is built in"}
              config: {type: object, description: Absent if only the module was kept}
              data: {type: object, description: The hash of each table, additionalProperties: {type: string}}
              served_at: {$ref: "#/components/schemas/Time"}
    Tables:
      type: array
      items:
        type: object
        required: [name, hash, columns, row_count]
        properties:
          name: {type: string}
          path: {type: string, description: Absent while a kept copy serves}
          hash: {type: string}
          columns: {$ref: "#/components/schemas/Names"}
          row_count: {type: integer}
          first_rows: {type: array, maxItems: 100, items: {$ref: "#/components/schemas/Names"}}
    StateList:
      type: object
      required: [total, entries]
      properties:
        total: {type: integer, description: "That match, listed or not"}
        entries:
          type: array
          items:
            type: object
            required: [key, value]
            properties:
              key: {type: string}
              value: {type: string, description: "Text, or else hex: and its bytes"}
              expires: {$ref: "#/components/schemas/Time"}
    Cleared: {type: object, required: [removed], properties: {removed: {type: integer}}}
    Decision:
      type: object
      required: [time, question, refused, answer]
      properties:
        time: {$ref: "#/components/schemas/Time"}
        user: {type: string}
        question: {type: string, description: "A hook, a SIP method in lower case, authentication, group, availability or packet"}
        target: {type: string, description: The group or user that it was about}
        refused: {type: boolean, description: "A deny, a failure to decide a subscription or message, or a request for priority left routine"}
        answer: {$ref: "#/components/schemas/Answer"}
        dropped: {$ref: "#/components/schemas/Names", description: Recipients who did not get the message}
        plugin: {type: string}
        hash: {type: string}
        fuel: {type: integer}
        live: {$ref: "#/components/schemas/Answer", description: "What the running module said, if answer is a shadow's"}
    Answer:
      type: object
      required: [verdict]
      properties:
        verdict: {enum: [no_opinion, routine, high, emergency, allow, deny, amend, formatted, failed]}
        reason: {type: string}

    Event:
      type: object
      required: [version, seq, time, kind]
      properties:
        version: {type: integer, const: 1}
        seq: {type: integer, description: Counts the events of one log}
        time: {$ref: "#/components/schemas/Time"}
        kind: {$ref: "#/components/schemas/Kind"}
        user: {type: string}
        agency: {type: string}
        service: {$ref: "#/components/schemas/Service"}
        address: {type: string, description: "The handset's or, of an action, the operator's"}
        group: {type: string}
        parties: {$ref: "#/components/schemas/Names"}
        call_id: {type: integer}
        call_type: {$ref: "#/components/schemas/CallType"}
        class: {$ref: "#/components/schemas/Class"}
        plugin: {type: string}
        hash: {type: string}
        actor: {type: string, description: "The token's name, or the user who cancelled an emergency"}
        action: {enum: [acknowledge, clear, remove, bar, unbar, add-visitors, remove-visitors, set-period, reload, install, shadow, discard, promote, rollback, set-data, clear-state, add-token, revoke-token, capture, invite, all-call]}
        detail: {type: string}

    Visitors:
      type: object
      required: [users]
      properties:
        file: {type: string, description: Where they are kept. Absent if the site has no state directory}
        users:
          type: array
          items:
            type: object
            required: [id, has_password]
            properties:
              id: {type: string}
              agency: {type: string}
              groups: {$ref: "#/components/schemas/Names"}
              has_password: {type: boolean}
    VisitorsPlan:
      type: object
      required: [changes, unchanged, digest]
      properties:
        changes:
          type: array
          items:
            type: object
            required: [user, effect]
            properties:
              user: {type: string}
              effect: {enum: [added, changed, removed]}
              keys:
                type: array
                description: With values as a roster has them. Credentials are masked
                items: {type: object, required: [key, old, new], properties: {key: {type: string}, old: {type: string}, new: {type: string}}}
        unchanged: {type: integer, description: Visitors}
        warnings: {$ref: "#/components/schemas/Names"}
        digest: {type: string}

    Invite:
      type: object
      properties:
        users: {$ref: "#/components/schemas/Names"}
        agency: {type: string, description: All of its users who may use the radio}
        minutes: {type: integer, minimum: 1, maximum: 1440, default: 15}
    Invitations:
      type: object
      required: [radio, minutes, invitations]
      properties:
        radio: {type: string, description: The address at which a code can be typed}
        authority: {type: string, description: The address of the certificate that phones can install}
        minutes: {type: integer}
        invitations:
          type: array
          items:
            type: object
            required: [user, url, code, qr]
            properties:
              user: {type: string}
              url: {type: string}
              code: {type: string}
              qr: {type: array, items: {type: string}, description: "The rows of the URL's QR code, with # for black"}
    AllCallRequest:
      type: object
      properties:
        text: {type: string, maxLength: 300}
        again: {type: boolean, description: Repeat the last text to those who have not acknowledged it}
    AllCall:
      type: object
      required: [text, sent_at, sending, acknowledged, missing]
      properties:
        text: {type: string}
        sent_at: {$ref: "#/components/schemas/Time"}
        sending: {type: boolean}
        acknowledged: {$ref: "#/components/schemas/Names"}
        missing:
          type: array
          items: {type: object, required: [user, status], properties: {user: {type: string}, status: {type: string}}}

    Period:
      type: object
      required: [seconds]
      properties: {seconds: {type: integer, minimum: 1, maximum: 1200}}
    Installed:
      type: object
      required: [hash]
      properties: {hash: {type: string}}
    Token:
      type: object
      required: [name, role]
      properties:
        name: {type: string}
        role: {enum: [read-only, admin]}
        secret: {type: string, readOnly: true}
    Error:
      type: object
      required: [error]
      properties: {error: {type: string, description: "The cause, for a person"}}
