openapi: 3.0.3
info:
  title: mcptt
  version: "1"
  description: |
    Manages and observes one MCPTT client, on the network and off it.

    Every route but `/healthz` and `/readyz` needs a bearer token. `x-access` on
    each operation says which: `read-only` takes either kind, `admin` only an
    admin token. Errors are RFC 9457 problem documents. A request's Content-Type
    is ignored, and an unknown field or query parameter is refused. Replies may
    gain fields, and enumerations values, within this version.
security:
  - bearer: []
tags:
  - {name: client}
  - {name: calls}
  - {name: voice}
  - {name: groups}
  - {name: alerts}
  - {name: aliases}
  - {name: settings}
  - {name: observing}

paths:
  /healthz:
    get:
      operationId: getHealth
      tags: [observing]
      summary: Whether the client runs
      x-access: open
      security: []
      responses:
        "200": {$ref: "#/components/responses/Probe"}
        default: {$ref: "#/components/responses/Problem"}
  /readyz:
    get:
      operationId: getReadiness
      tags: [observing]
      summary: Whether a call can be placed on at least one network; 503 if not
      x-access: open
      security: []
      responses:
        "200": {$ref: "#/components/responses/Probe"}
        default: {$ref: "#/components/responses/Problem"}
  /metrics:
    get:
      operationId: getMetrics
      tags: [observing]
      summary: Prometheus metrics
      x-access: read-only
      responses:
        "200":
          description: The Prometheus exposition format.
          content:
            text/plain: {schema: {type: string}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/openapi.yaml:
    get:
      operationId: getDescription
      tags: [client]
      summary: This file
      x-access: read-only
      responses:
        "200":
          description: An OpenAPI 3.0 document.
          content:
            application/yaml: {schema: {type: object}}
        default: {$ref: "#/components/responses/Problem"}

  /api/v1/status:
    get:
      operationId: getStatus
      tags: [client]
      summary: Identity, mode, registration and the reachability of each network
      x-access: read-only
      responses:
        "200": {$ref: "#/components/responses/Status"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/mode:
    put:
      operationId: setMode
      tags: [client]
      summary: Choose the networks
      description: A stored change of the setting `mode`. Calls on a network that is left end, unless they go on over the other.
      x-access: admin
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [mode]
              additionalProperties: false
              properties:
                mode: {$ref: "#/components/schemas/Mode"}
      responses:
        "200": {$ref: "#/components/responses/Status"}
        default: {$ref: "#/components/responses/Problem"}

  /api/v1/directory:
    get:
      operationId: getDirectory
      tags: [client]
      summary: The user's own name, groups and contacts
      x-access: read-only
      responses:
        "200":
          description: Names are plain text, and empty where none is known. A `settings` event tells of a change.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Directory"}
        default: {$ref: "#/components/responses/Problem"}

  /api/v1/logon:
    post:
      operationId: logOn
      tags: [client]
      summary: Log a user in; answers with the identity server's verdict
      description: |
        The password is not stored. If the login is another user's, the present one's calls
        end; if it is refused (403), the present user stays. The rest of the log-on follows,
        and shows in `status` events. An empty body answers at once, and has the client try
        the settings' login again. 409 without `logon` in the settings, and for a page that
        needs a browser.
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                username: {type: string}
                password: {type: string, format: password}
      responses:
        "200": {$ref: "#/components/responses/Status"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: logOff
      tags: [client]
      summary: Leave the server, and forget and revoke the tokens
      description: It lasts until the next log-in, across restarts too. The sidelink goes on working.
      x-access: admin
      responses:
        "200": {$ref: "#/components/responses/Status"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/logon/browser:
    post:
      operationId: beginBrowserLogOn
      tags: [client]
      summary: Begin a log-in in a browser
      description: It lasts 10 minutes, and replaces the one before. The browser ends at `logon.redirect_uri`.
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      responses:
        "200":
          description: The identity server's page, for the browser to open.
          content:
            application/json: {schema: {$ref: "#/components/schemas/BrowserAddress"}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/logon/browser/finish:
    post:
      operationId: finishBrowserLogOn
      tags: [client]
      summary: Log in with the whole address at which the browser ended
      description: After 400, for an address that belongs to no such log-in, the right one can still be sent.
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/BrowserAddress"}}
      responses:
        "200": {$ref: "#/components/responses/Status"}
        default: {$ref: "#/components/responses/Problem"}

  /api/v1/sessions:
    get:
      operationId: listSessions
      tags: [client]
      summary: The pre-established sessions
      x-access: read-only
      responses:
        "200":
          description: The sessions.
          content:
            application/json:
              schema:
                type: object
                required: [items]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Session"}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      operationId: openSession
      tags: [client]
      summary: Set up one more session; answers at once
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      responses:
        "201":
          description: The session, still `establishing`.
          headers:
            Location: {$ref: "#/components/headers/Location"}
          content:
            application/json: {schema: {$ref: "#/components/schemas/Session"}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/sessions/{id}:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      operationId: getSession
      tags: [client]
      summary: One session
      x-access: read-only
      responses:
        "200":
          description: The session.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Session"}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: closeSession
      tags: [client]
      summary: Release a session, and end the call on it
      description: If fewer than `onnet.sessions` remain, a new one is set up.
      x-access: admin
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /api/v1/calls:
    get:
      operationId: listCalls
      tags: [calls]
      summary: The live calls, oldest first
      x-access: read-only
      responses:
        "200": {$ref: "#/components/responses/Calls"}
        default: {$ref: "#/components/responses/Problem"}
    post:
      operationId: placeCall
      tags: [calls]
      summary: Start or join a call; answers at once
      description: A call that fails later ends with a `cause`. If the client is in the group's call already, that call is the reply.
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/CallRequest"}
            example: {kind: group, target: "sip:fire@example.org"}
      responses:
        "201":
          description: The call.
          headers:
            Location: {$ref: "#/components/headers/Location"}
          content:
            application/json: {schema: {$ref: "#/components/schemas/Call"}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/calls/{id}:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      operationId: getCall
      tags: [calls]
      summary: A call that is live, or still in the history
      x-access: read-only
      responses:
        "200": {$ref: "#/components/responses/Call"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: hangUp
      tags: [calls]
      summary: Leave, cancel or decline a call
      description: For a group call that was lost with the network, this stops the client from rejoining it.
      x-access: admin
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/calls/{id}/accept:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      operationId: acceptCall
      tags: [calls]
      summary: Answer a ringing call
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      responses:
        "200": {$ref: "#/components/responses/Call"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/calls/{id}/reject:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      operationId: rejectCall
      tags: [calls]
      summary: Decline a ringing call
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      responses:
        "200": {$ref: "#/components/responses/Call"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/calls/{id}/priority:
    parameters: [{$ref: "#/components/parameters/ID"}]
    put:
      operationId: setPriority
      tags: [calls]
      summary: Raise a call's priority; `normal` cancels
      description: The call shows the change once the network has taken it. A refusal comes as the notice `priority-refused`.
      x-access: admin
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [priority]
              additionalProperties: false
              properties:
                priority: {$ref: "#/components/schemas/Priority"}
      responses:
        "200": {$ref: "#/components/responses/Call"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/calls/{id}/participants:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      operationId: getParticipants
      tags: [calls]
      summary: Who is known to be in a live call
      x-access: read-only
      responses:
        "200":
          description: The list. A change comes as the event `participants`.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Participants"}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/calls/{id}/rejoin:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      operationId: rejoinCall
      tags: [calls]
      summary: Return to a call of the history that is `rejoinable`; answers once it is up
      description: |
        The reply is the call under a new id. No call is ever started: 404 means that this
        one is over, 403 that the server does not admit the user, and 429 that the call is full.
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      responses:
        "200": {$ref: "#/components/responses/Call"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/history:
    get:
      operationId: listEndedCalls
      tags: [calls]
      summary: The last 100 ended calls with their causes, newest first
      x-access: read-only
      responses:
        "200": {$ref: "#/components/responses/Calls"}
        default: {$ref: "#/components/responses/Problem"}

  /api/v1/calls/{id}/ptt:
    parameters: [{$ref: "#/components/parameters/ID"}]
    put:
      operationId: press
      tags: [voice]
      summary: Press PTT, or renew the press
      description: Answers at once; the call's `floor` and a `floor` event bring the verdict. The press ends with its lease.
      x-access: admin
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                lease: {type: string, default: 30s, description: "A duration with its unit, at most 5m."}
                network: {$ref: "#/components/schemas/Network"}
      responses:
        "200": {$ref: "#/components/responses/Call"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: release
      tags: [voice]
      summary: Release PTT
      x-access: admin
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/calls/{id}/audio:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      operationId: speak
      tags: [voice]
      summary: Speak a WAV file; answers once it has been spoken
      description: |
        Presses and releases PTT, unless it is held already. 409 means that the
        floor was refused or taken away. Closing the connection stops the speech.
        At most 32 MiB and 5 minutes.
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      requestBody:
        required: true
        content:
          audio/wav: {schema: {type: string, format: binary}}
      responses:
        "200":
          description: The file has been spoken.
          content:
            application/json:
              schema:
                type: object
                required: [seconds]
                properties:
                  seconds: {type: number}
        default: {$ref: "#/components/responses/Problem"}
    get:
      operationId: listen
      tags: [voice]
      summary: Listen as a WAV stream
      description: 16 kHz mono 16-bit PCM of unknown length. Samples come only while somebody talks. It ends with the call.
      x-access: admin
      parameters:
        - {name: duration, in: query, description: "End the stream after this long.", schema: {type: string}, example: 10s}
      responses:
        "200":
          description: The stream. Its header comes at once.
          content:
            audio/wav: {schema: {type: string, format: binary}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/voice:
    get:
      operationId: openVoiceSocket
      tags: [voice]
      summary: A WebSocket for a page's microphone, speaker and PTT button
      description: |
        Offer the subprotocol `mcptt.voice.v1`. A browser gives its token as a
        second one: `bearer.` and the token in base64url without padding. A page
        from another origin gets 403.

        Binary frames are 16 kHz mono s16le PCM, at most one second each. Down
        comes whichever call is speaking, and an emergency wins. What goes up is
        spoken in the pressed call, and ignored without a press.

        Text frames are a `VoiceCommand` up and `VoiceNews` down. A press ends two
        seconds after the page's last frame of either kind, or with the socket.
      x-access: admin
      responses:
        "101": {description: The socket is open.}
        default: {$ref: "#/components/responses/Problem"}

  /api/v1/location:
    get:
      operationId: getLocation
      tags: [client]
      summary: The position, and the state of its reports
      x-access: admin
      responses:
        "200": {$ref: "#/components/responses/Whereabouts"}
        default: {$ref: "#/components/responses/Problem"}
    put:
      operationId: setPosition
      tags: [client]
      summary: Give the position
      description: It goes before every other source until it is older than `positioning.max_age`.
      x-access: admin
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/Position"}}
      responses:
        "200": {$ref: "#/components/responses/Whereabouts"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: clearPosition
      tags: [client]
      summary: Withdraw the position that was given
      x-access: admin
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /api/v1/aliases:
    get:
      operationId: listAliases
      tags: [aliases]
      summary: The functional aliases that this user holds, has asked for or may activate
      x-access: read-only
      responses:
        "200":
          description: The aliases.
          content:
            application/json:
              schema:
                type: object
                required: [items]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Alias"}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/aliases/{id}:
    parameters: [{name: id, in: path, required: true, schema: {type: string}, example: "sip:pump1@example.org"}]
    put:
      operationId: activateAlias
      tags: [aliases]
      summary: Activate a functional alias, and present it once it is active
      description: The server's answer comes as the event `alias`, and a refusal also as the notice `alias-refused`.
      x-access: admin
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                take_over: {type: boolean, default: false, description: "Take it from another user who holds it."}
      responses:
        "200":
          description: The alias as it stands now.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Alias"}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deactivateAlias
      tags: [aliases]
      summary: Give a functional alias up, or clear one that was refused or lost
      x-access: admin
      responses:
        "200":
          description: The alias as it stands now.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Alias"}}
        default: {$ref: "#/components/responses/Problem"}

  /api/v1/selection:
    put:
      operationId: selectGroup
      tags: [groups]
      summary: Select one of the user's groups
      description: A stored change of the setting `selected_group`. It starts no call, and moves no press.
      x-access: admin
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [group]
              additionalProperties: false
              properties:
                group: {type: string}
      responses:
        "200": {$ref: "#/components/responses/Status"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: selectNoGroup
      tags: [groups]
      summary: Select no group
      x-access: admin
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/selection/remote:
    post:
      operationId: selectGroupFor
      tags: [groups]
      summary: Change another user's selected group; answers once that device has
      description: |
        The user must be in the setting `may_select_for`. 409 means that the device refused or is
        not in service, and 503 that no answer came within 20 s. A notice also gives the outcome.
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/Selection"}}
      responses:
        "200":
          description: The device has selected the group.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Selection"}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/ptt:
    put:
      operationId: pressButton
      tags: [groups]
      summary: Press PTT without naming a call, or renew that press
      description: |
        Talks in the selected group's call, which it starts, joins or answers. A private call,
        or a broadcast or priority call of the user's own, comes first. 404 with neither.
      x-access: admin
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                lease: {type: string, default: 30s, description: "A duration with its unit, at most 5m."}
                network: {$ref: "#/components/schemas/Network"}
      responses:
        "200": {$ref: "#/components/responses/Call"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: releaseButton
      tags: [groups]
      summary: Release that press, whatever has been selected since
      x-access: admin
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/audio:
    post:
      operationId: speakByButton
      tags: [groups]
      summary: Speak a WAV file where `/ptt` would talk; answers once it has been spoken
      description: Otherwise as `/calls/{id}/audio`.
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      requestBody:
        required: true
        content:
          audio/wav: {schema: {type: string, format: binary}}
      responses:
        "200":
          description: The file has been spoken.
          content:
            application/json:
              schema:
                type: object
                required: [seconds]
                properties:
                  seconds: {type: number}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/group-emergencies:
    get:
      operationId: listGroupEmergencies
      tags: [groups]
      summary: The groups that the server holds in emergency or imminent peril, oldest first
      x-access: read-only
      responses:
        "200":
          description: Those that this client has been told of.
          content:
            application/json:
              schema:
                type: object
                required: [items]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/GroupEmergency"}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/group-emergencies/end:
    post:
      operationId: endGroupEmergency
      tags: [groups]
      summary: End a group's emergency or imminent peril; answers with the server's verdict
      description: It needs no call, and ends no alert. 503 means that the server has not confirmed it within 10 s.
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [group]
              additionalProperties: false
              properties:
                group: {type: string}
                priority: {type: string, enum: [imminent-peril, emergency], description: "By default the one listed, or else `emergency`."}
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /api/v1/alerts:
    get:
      operationId: listAlerts
      tags: [alerts]
      summary: The standing emergency alerts, own and others'
      x-access: read-only
      responses:
        "200":
          description: The alerts.
          content:
            application/json:
              schema:
                type: object
                required: [items]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Alert"}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      operationId: raiseAlert
      tags: [alerts]
      summary: Raise this user's emergency alert
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                group: {type: string, description: "By default the status's `alert_group`."}
      responses:
        "201":
          description: The alert.
          headers:
            Location: {$ref: "#/components/headers/Location"}
          content:
            application/json: {schema: {$ref: "#/components/schemas/Alert"}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/alerts/{id}:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      operationId: getAlert
      tags: [alerts]
      summary: One alert
      x-access: read-only
      responses:
        "200":
          description: The alert.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Alert"}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: cancelAlert
      tags: [alerts]
      summary: Cancel an alert
      x-access: admin
      responses:
        "204": {$ref: "#/components/responses/Done"}
        default: {$ref: "#/components/responses/Problem"}

  /api/v1/config:
    get:
      operationId: getConfig
      tags: [settings]
      summary: The settings, and where each value came from; secrets are masked
      x-access: read-only
      responses:
        "200":
          description: The settings.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
          content:
            application/json: {schema: {$ref: "#/components/schemas/Config"}}
        default: {$ref: "#/components/responses/Problem"}
    patch:
      operationId: patchConfig
      tags: [settings]
      summary: Change settings by a JSON merge patch (RFC 7396)
      description: The patch has the shape of the settings file. It is checked whole, stored, and applied whole. `null` removes the stored change at a key.
      x-access: admin
      parameters:
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/DryRun"}
      requestBody:
        required: true
        content:
          application/merge-patch+json:
            schema: {type: object}
            example: {timers: {TFG1: 200ms}}
      responses:
        "200": {$ref: "#/components/responses/Change"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/config/documents:
    post:
      operationId: importDocument
      tags: [settings]
      summary: Import a 3GPP configuration document (TS 24.484, TS 24.481)
      x-access: admin
      parameters:
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/DryRun"}
        - {$ref: "#/components/parameters/IdempotencyKey"}
      requestBody: {$ref: "#/components/requestBodies/XML"}
      responses:
        "200":
          description: What the document did or, in a dry run, would do.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
          content:
            application/json: {schema: {$ref: "#/components/schemas/Import"}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/mo/{path}:
    parameters:
      - name: path
        in: path
        required: true
        description: A leaf of TS 24.483. Its slashes may be escaped or not.
        schema: {type: string}
        example: OffNetwork/Timers/TFG1
    get:
      operationId: getLeaf
      tags: [settings]
      summary: One leaf of the management object; with an empty path, all of them
      x-access: read-only
      responses:
        "200":
          description: The leaf, or the list.
          content:
            application/json:
              schema:
                oneOf:
                  - {$ref: "#/components/schemas/Leaf"}
                  - type: object
                    required: [items]
                    properties:
                      items: {type: array, items: {$ref: "#/components/schemas/Leaf"}}
        default: {$ref: "#/components/responses/Problem"}
    put:
      operationId: setLeaf
      tags: [settings]
      summary: Set a leaf
      x-access: admin
      parameters:
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/DryRun"}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [value]
              additionalProperties: false
              properties:
                value: {nullable: true, description: "A number in the leaf's unit, a boolean or a string; null resets it."}
            example: {value: 150}
      responses:
        "200": {$ref: "#/components/responses/Change"}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/keys:
    get:
      operationId: getKeys
      tags: [settings]
      summary: Which end-to-end keys the client holds; never the keys themselves
      x-access: read-only
      responses:
        "200": {$ref: "#/components/responses/Keys"}
        default: {$ref: "#/components/responses/Problem"}
    post:
      operationId: importKeys
      tags: [settings]
      summary: Import a KMS response (TS 33.180 annex D) or a group's key document (TS 24.481 7.7)
      x-access: admin
      parameters: [{$ref: "#/components/parameters/IdempotencyKey"}]
      requestBody: {$ref: "#/components/requestBodies/XML"}
      responses:
        "200": {$ref: "#/components/responses/Keys"}
        default: {$ref: "#/components/responses/Problem"}

  /api/v1/events:
    get:
      operationId: followEvents
      tags: [observing]
      summary: Server-sent events
      description: |
        Each has an `id`, its type as `event`, and an `Event` as `data`. Whoever has
        missed events, by reading slowly, by resuming late or through a restart,
        gets a `gap` and should read the lists again.
      x-access: read-only
      parameters:
        - name: types
          in: query
          description: Event types with commas between them, or `all`. The default leaves out `transition`, `message`, `drop` and `lapse`.
          schema: {type: string}
          example: call,alert
        - {name: Last-Event-ID, in: header, description: "Resume after this id; 0 gives all that is kept.", schema: {type: string}}
      responses:
        "200":
          description: The stream.
          content:
            text/event-stream: {schema: {type: string}}
        default: {$ref: "#/components/responses/Problem"}
  /api/v1/trace.pcapng:
    get:
      operationId: getTrace
      tags: [observing]
      summary: Recent signalling of both networks for Wireshark, secrets removed
      x-access: admin
      responses:
        "200":
          description: The last 2048 messages, or 2 MiB of them.
          content:
            application/x-pcapng: {schema: {type: string, format: binary}}
        default: {$ref: "#/components/responses/Problem"}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}

  parameters:
    ID: {name: id, in: path, required: true, schema: {type: string}}
    IdempotencyKey:
      name: Idempotency-Key
      in: header
      description: |
        A retry with the same key gets the first success's reply, marked by the
        header `Idempotent-Replayed`, and does nothing. The same key with another
        request gets 422.
      schema: {type: string, maxLength: 255}
    IfMatch: {name: If-Match, in: header, description: "The ETag that the settings must still have, or else 412.", schema: {type: string}}
    DryRun: {name: dry_run, in: query, description: "Check and report, but change nothing.", schema: {type: boolean}}

  headers:
    Location: {required: true, description: "The new item's path.", schema: {type: string}}
    ETag: {required: true, description: "Changes whenever the settings do.", schema: {type: string}}

  requestBodies:
    XML:
      required: true
      description: At most 4 MiB.
      content:
        application/xml: {schema: {type: string, format: binary}}

  responses:
    Done: {description: Done.}
    Problem:
      description: The request was not carried out.
      content:
        application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}
    Probe:
      description: All is well.
      content:
        application/json:
          schema:
            type: object
            required: [status]
            properties:
              status: {type: string, enum: [ok]}
    Status:
      description: The client.
      content:
        application/json: {schema: {$ref: "#/components/schemas/Status"}}
    Call:
      description: The call.
      content:
        application/json: {schema: {$ref: "#/components/schemas/Call"}}
    Whereabouts:
      description: The current position, or else the last one.
      content:
        application/json: {schema: {$ref: "#/components/schemas/LocationStatus"}}
    Calls:
      description: The calls.
      content:
        application/json:
          schema:
            type: object
            required: [items]
            properties:
              items: {type: array, items: {$ref: "#/components/schemas/Call"}}
    Change:
      description: What the change did or, in a dry run, would do.
      headers:
        ETag: {$ref: "#/components/headers/ETag"}
      content:
        application/json: {schema: {$ref: "#/components/schemas/Change"}}
    Keys:
      description: What the client holds.
      content:
        application/json: {schema: {$ref: "#/components/schemas/Keys"}}

  schemas:
    Time: {type: string, format: date-time}
    Strings: {type: array, items: {type: string}}
    Mode: {type: string, enum: [auto, on-network, off-network]}
    Network: {type: string, enum: ["on", "off"], description: "Through the MCPTT server, or on the sidelink."}
    Kind: {type: string, enum: [group, chat, broadcast, private]}
    Priority: {type: string, enum: [normal, imminent-peril, emergency]}
    Codec: {type: string, enum: [AMR-WB, PCMU, PCMA]}
    Source: {type: string, enum: [default, fetched, program, file, environment, stored]}
    Code:
      type: string
      enum: [invalid, unauthenticated, read-only, not-permitted, not-found, method-not-allowed, wrong-state,
             stale, too-large, key-reused, limit, unavailable, not-stored, internal]

    Problem:
      type: object
      required: [type, title, status, code, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        code: {$ref: "#/components/schemas/Code"}
        detail: {type: string, description: "The cause and the cure, for a person."}
        errors:
          type: array
          description: Each setting at fault.
          items:
            type: object
            required: [key, detail]
            properties:
              key: {type: string}
              detail: {type: string}

    Status:
      type: object
      required: [user, client_id, mode, ready, groups, codecs]
      properties:
        user: {type: string, description: Empty before the first log-on.}
        client_id: {type: string}
        version: {type: string, description: "Left out in events."}
        mode: {$ref: "#/components/schemas/Mode"}
        ready: {type: boolean, description: "A call can be placed on at least one network."}
        groups: {$ref: "#/components/schemas/Strings"}
        group_keys:
          type: array
          description: An entry for each group whose calls need a key.
          items:
            type: object
            required: [group]
            properties:
              group: {type: string}
              key_id: {type: string, description: "The GMK-ID of the key in use, in hex."}
              problem: {type: string, description: "Why there is no usable key, and how to get one."}
        selected_group: {type: string, description: "One of `groups`, if any is selected."}
        alert_group: {type: string, description: "Where an alert goes that names no group."}
        codecs: {type: array, items: {$ref: "#/components/schemas/Codec"}}
        advice: {type: array, items: {type: string}, description: "What this machine lacks, and how to get it."}
        onnet:
          type: object
          required: [enabled, reachable, ready, registration, affiliations]
          properties:
            enabled: {type: boolean, description: "The mode uses this network."}
            reachable: {type: boolean}
            ready: {type: boolean}
            registration: {type: string, enum: [unregistered, registering, registered]}
            problem: {type: string}
            csk:
              type: object
              description: "The client-server key that signalling is sent under, if there is one."
              required: [id, since, downloaded]
              properties:
                id: {type: string, description: "The CSK-ID, in hexadecimal."}
                since: {type: string, format: date-time}
                downloaded: {type: boolean, description: "The server made it, and not the client."}
            affiliations:
              type: array
              items:
                type: object
                required: [group, state]
                properties:
                  group: {type: string}
                  state: {type: string, enum: [affiliating, affiliated, not-affiliated]}
        offnet:
          type: object
          required: [enabled, reachable]
          properties:
            enabled: {type: boolean}
            reachable: {type: boolean}
            problem: {type: string}
        logon: {$ref: "#/components/schemas/Logon"}
        location: {$ref: "#/components/schemas/LocationStatus"}

    LocationStatus:
      type: object
      required: [reporting]
      properties:
        source: {type: string, enum: [given, host, gpsd, setting], description: Left out while there is no position.}
        stale: {type: boolean, description: The position is too old to be sent.}
        gpsd_problem: {type: string, description: gpsd is down or has no fix.}
        reporting: {type: string, enum: ["off", idle, active, failing]}
        report_problem: {type: string}
        position:
          description: Only at `/location`, and never in the status.
          allOf: [{$ref: "#/components/schemas/Position"}]

    Position:
      type: object
      additionalProperties: false
      required: [latitude, longitude]
      properties:
        latitude: {type: number, minimum: -90, maximum: 90}
        longitude: {type: number, minimum: -180, maximum: 180}
        altitude: {type: number, minimum: -32767, maximum: 32767, description: Metres above the WGS 84 ellipsoid.}
        accuracy: {type: number, minimum: 0, description: The horizontal uncertainty in metres.}
        time: {type: string, format: date-time, description: "When it was measured; in a request, by default now."}

    Logon:
      type: object
      description: Only with `logon` in the settings.
      required: [state, steps]
      properties:
        state: {type: string, enum: [logging-on, logged-on, logged-off], description: "`logged-on`: the client holds an access token that has not expired."}
        problem: {type: string, description: "The first step that has failed or stopped, with its cause and cure."}
        token_expiry: {$ref: "#/components/schemas/Time"}
        warnings: {type: array, items: {type: string}, description: "What of the servers' documents is not followed, and why."}
        steps:
          type: array
          items:
            type: object
            required: [step, state, failures]
            properties:
              step:
                type: string
                enum: [initial-configuration, identity, ue-configuration, user-profile, service-configuration,
                       groups, keys, authorization, change-notices]
              state:
                type: string
                enum: [waiting, running, stored, done, absent, failed, stopped]
                description: |
                  `stored` goes on what an earlier run kept. `absent`: the system has no such thing.
                  `failed` is tried again at `retry_at`; `stopped` waits for a person.
              problem: {type: string, description: "The last error and its cure, until the step succeeds."}
              done_at: {$ref: "#/components/schemas/Time"}
              retry_at: {$ref: "#/components/schemas/Time"}
              failures: {type: integer, description: Since the client was made.}

    BrowserAddress:
      type: object
      required: [address]
      additionalProperties: false
      properties:
        address: {type: string}

    Directory:
      type: object
      required: [user, name, groups, contacts]
      properties:
        user: {type: string, description: Empty before the first log-on.}
        name: {type: string}
        groups:
          type: array
          items:
            type: object
            required: [id, name]
            properties:
              id: {type: string}
              name: {type: string}
        contacts:
          type: array
          items:
            type: object
            required: [id, name, callable]
            properties:
              id: {type: string}
              name: {type: string}
              callable: {type: boolean, description: The settings permit a private call of normal priority.}

    Session:
      type: object
      required: [id, state]
      properties:
        id: {type: string, example: s1}
        state: {type: string, enum: [establishing, not-in-use, in-use, released]}
        uri: {type: string}

    CallRequest:
      type: object
      required: [kind, target]
      additionalProperties: false
      properties:
        kind: {$ref: "#/components/schemas/Kind"}
        target: {type: string, description: "A group ID, or a user ID for a private call. Empty is the selected group, or the one that `emergency_groups` gives."}
        network: {$ref: "#/components/schemas/Network"}
        priority: {$ref: "#/components/schemas/Priority"}
        commencement: {type: string, enum: [automatic, manual, forced]}
        talk: {type: boolean, default: false, description: "Press PTT with the call, for 30 s."}
        no_floor_control: {type: boolean, default: false, description: "Let both ends of a private call talk at once."}
        to_alias: {type: boolean, default: false, description: "The target is a functional alias, whose holder gets a private call."}

    Call:
      type: object
      required: [id, kind, network, target, state, priority, protected, floor, machines, pressed, carried_by, on_both_networks, incoming, started_at]
      properties:
        id: {type: string, example: c7}
        kind: {$ref: "#/components/schemas/Kind"}
        network: {$ref: "#/components/schemas/Network"}
        target: {type: string}
        state: {type: string, enum: [connecting, ringing, active, ended]}
        priority: {$ref: "#/components/schemas/Priority"}
        protected: {type: boolean, description: "The voice is encrypted end to end."}
        floor:
          type: object
          required: [state]
          properties:
            state: {type: string, enum: [idle, requesting, queued, granted, taken]}
            talker: {type: string}
            talker_alias: {type: string}
            queue_position: {type: integer}
        machines:
          type: object
          description: The states of the call's machines, by their names in the standard.
          properties:
            call: {type: string, example: S3}
            type: {type: string, example: T2}
            floor: {type: string, example: "O: has no permission"}
        pressed: {type: boolean}
        carried_by:
          type: array
          description: "The networks on which this user's present talk burst is going out."
          items: {$ref: "#/components/schemas/Network"}
        on_both_networks: {type: boolean}
        incoming: {type: boolean}
        caller: {type: string}
        caller_alias: {type: string}
        called_alias: {type: string, description: "The functional alias that was called. It is also the target, until the server has named its holder."}
        no_floor_control: {type: boolean}
        codec: {$ref: "#/components/schemas/Codec"}
        session: {type: string}
        started_at: {$ref: "#/components/schemas/Time"}
        ended_at: {$ref: "#/components/schemas/Time"}
        rejoinable: {type: boolean, description: "An ended group or chat call that the user was in."}
        cause:
          type: string
          enum: [hangup, declined, missed, remote-hangup, rejected, busy, no-answer, unreachable, max-duration,
                 inactivity, media-failure, security-failure, network-lost, shutdown, failed]
        detail: {type: string}

    Participants:
      type: object
      required: [users, complete, from_server, truncated]
      properties:
        users:
          type: array
          description: This user first, and the rest in the order of their IDs.
          items:
            type: object
            required: [user, own, listed, heard_on]
            properties:
              user: {type: string}
              own: {type: boolean}
              alias: {type: string, description: "The functional alias under which the user last called or talked."}
              listed: {type: boolean, description: "The server lists the user."}
              heard_on: {type: array, items: {$ref: "#/components/schemas/Network"}, description: "Where the user has called, answered or talked."}
              heard_at: {$ref: "#/components/schemas/Time"}
        complete: {type: boolean, description: "Nobody else is in the call. Never so for a group call with a leg on the sidelink."}
        from_server: {type: boolean, description: "The server's list is up to date."}
        truncated: {type: boolean, description: "Users are left out for want of room."}
        detail: {type: string, description: "Why the list is not complete."}

    Alias:
      type: object
      required: [id, state, presented]
      properties:
        id: {type: string, example: "sip:pump1@example.org"}
        state: {type: string, enum: [inactive, activating, active, deactivating, take-over-possible, refused, lost]}
        presented: {type: boolean, description: "It goes with this user's calls, alerts and floor requests."}
        detail: {type: string}

    Selection:
      type: object
      required: [user, group]
      additionalProperties: false
      properties:
        user: {type: string}
        group: {type: string}

    GroupEmergency:
      type: object
      required: [group, priority, active, current, since]
      properties:
        group: {type: string}
        priority: {$ref: "#/components/schemas/Priority"}
        user: {type: string, description: "Whom the server named with it."}
        active: {type: boolean, description: "False only in the event that takes it off the list."}
        current: {type: boolean, description: "False if its end may have been missed, as in an outage."}
        since: {$ref: "#/components/schemas/Time"}

    Alert:
      type: object
      required: [id, group, user, own, active, networks, acknowledged, acknowledged_on, raised_at]
      properties:
        id: {type: string, example: a1}
        group: {type: string}
        user: {type: string}
        own: {type: boolean}
        alias: {type: string, description: "The functional alias under which another user raised it."}
        active: {type: boolean, description: "False only in the event that reports the alert's end."}
        networks: {type: array, items: {$ref: "#/components/schemas/Network"}}
        acknowledged: {type: boolean, description: "Whether anyone has confirmed this user's own alert."}
        acknowledged_on:
          type: array
          items: {$ref: "#/components/schemas/Network"}
          description: "Who has: `on` is the server, and `off` a peer on the sidelink."
        organization: {type: string}
        raised_at: {$ref: "#/components/schemas/Time"}
        location:
          type: object
          required: [latitude, longitude]
          properties:
            latitude: {type: number}
            longitude: {type: number}

    Config:
      type: object
      required: [etag, values, sources, restart_required]
      properties:
        etag: {type: string}
        values: {type: object, description: "The shape of the settings file, defaults included. A front end that sounds tones obeys `audio.tones`. Of `logon`, a patch can set only `username`, `password`, `profile_index` and `poll`."}
        restart_required: {$ref: "#/components/schemas/Strings"}
        sources:
          type: array
          items:
            type: object
            required: [key, value, source]
            properties:
              key: {type: string, example: timers.TFG1}
              value: {type: string}
              source: {$ref: "#/components/schemas/Source"}

    Change:
      type: object
      required: [etag, dry_run, changed, restart_required, warnings]
      properties:
        etag: {type: string}
        dry_run: {type: boolean}
        changed: {$ref: "#/components/schemas/Strings"}
        restart_required: {$ref: "#/components/schemas/Strings"}
        warnings: {$ref: "#/components/schemas/Strings"}

    Import:
      type: object
      required: [etag, dry_run, changed, restart_required, warnings, document, applied, ignored, unsupported, not_permitted]
      properties:
        etag: {type: string}
        dry_run: {type: boolean}
        changed: {$ref: "#/components/schemas/Strings"}
        restart_required: {$ref: "#/components/schemas/Strings"}
        warnings: {$ref: "#/components/schemas/Strings"}
        document: {type: string, enum: [ue-initial-configuration, ue-configuration, user-profile, service-configuration, group]}
        applied: {$ref: "#/components/schemas/Findings"}
        ignored: {$ref: "#/components/schemas/Findings"}
        unsupported: {$ref: "#/components/schemas/Findings"}
        not_permitted: {$ref: "#/components/schemas/Strings"}

    Findings:
      type: array
      items:
        type: object
        required: [path]
        properties:
          path: {type: string, description: "The element, by local names below the root."}
          line: {type: integer}
          key: {type: string}
          value: {type: string}
          note: {type: string}

    Leaf:
      type: object
      required: [path, key, value, source]
      properties:
        path: {type: string}
        key: {type: string, description: "The same setting in the file."}
        value: {description: "A number, a boolean or a string."}
        unit: {type: string, enum: [ms, s]}
        source: {$ref: "#/components/schemas/Source"}

    Keys:
      type: object
      required: [user, periods, certificates]
      properties:
        user: {type: string}
        periods:
          type: array
          items:
            type: object
            required: [kms, number, valid_from, valid_to]
            properties:
              kms: {type: string}
              number: {type: integer, format: int64}
              valid_from: {$ref: "#/components/schemas/Time"}
              valid_to: {$ref: "#/components/schemas/Time"}
        certificates:
          type: array
          items:
            type: object
            required: [kms, fingerprint]
            properties:
              kms: {type: string}
              fingerprint: {type: string}
              domains: {$ref: "#/components/schemas/Strings"}
              valid_from: {$ref: "#/components/schemas/Time"}
              valid_to: {$ref: "#/components/schemas/Time"}
        csk: {$ref: "#/components/schemas/Status/properties/onnet/properties/csk"}
        groups:
          type: array
          description: The groups that need a key or have one.
          items:
            type: object
            required: [id, protected, keys]
            properties:
              id: {type: string}
              protected: {type: boolean, description: "The group's calls need a key."}
              keyed_until: {$ref: "#/components/schemas/Time"}
              waiting: {type: integer, description: "Key messages that wait for the user's KMS keys, or for their signer to be configured."}
              problem: {type: string, description: "Why a protected group has no key to send under."}
              delivery: {type: string, description: "Why the latest keys may not have arrived."}
              keys:
                type: array
                items:
                  type: object
                  required: [id, state, signer]
                  properties:
                    id: {type: string, description: "The GMK-ID, in hex."}
                    state: {type: string, enum: [pending, current, replaced, expired, revoked]}
                    signer: {type: string}
                    text: {type: string, description: "The group server's name for the key."}
                    gateway: {type: boolean, description: "A security gateway has the key too."}
                    valid_from: {$ref: "#/components/schemas/Time"}
                    valid_to: {$ref: "#/components/schemas/Time"}

    Event:
      type: object
      description: The field named after the type is set.
      required: [time, type]
      properties:
        id: {type: integer, format: int64, description: "Counts up from 1 in each run. A gap has none."}
        time: {$ref: "#/components/schemas/Time"}
        type: {type: string, enum: [status, session, call, floor, move, alert, alias, participants, notice, timing, settings, group-emergency, gap, transition, message, drop, lapse]}
        network: {$ref: "#/components/schemas/Network"}
        call_id: {type: string}
        status: {$ref: "#/components/schemas/Status"}
        session: {$ref: "#/components/schemas/Session"}
        call: {$ref: "#/components/schemas/Call"}
        alert: {$ref: "#/components/schemas/Alert"}
        group_emergency: {$ref: "#/components/schemas/GroupEmergency"}
        alias: {$ref: "#/components/schemas/Alias"}
        participants: {$ref: "#/components/schemas/Participants"}
        floor:
          type: object
          description: What became of this user's press.
          required: [outcome]
          properties:
            outcome: {type: string, enum: [granted, queued, denied, timed-out, revoked, pre-empted, talk-limit-near]}
            reason: {type: string}
        move:
          type: object
          description: The call now carries this user's voice on the event's network.
          required: [reason]
          properties:
            reason: {type: string, enum: [server-lost, sidelink-member, server-steady, other-network-ended, user]}
        notice:
          type: object
          required: [kind]
          properties:
            kind:
              type: string
              enum: [group-emergency, group-emergency-ended, member-accepted, remote-ringing, priority-refused,
                     group-selected, selection-lost, selected-for, not-selected-for,
                     alert-refused, affiliation-failed, warning, unprotected, lease-expired, voice-lost,
                     speech-unsent, no-voice, callee-busy, alias-refused, alias-lost, call-refused,
                     no-group-key, voice-unreadable]
            group: {type: string}
            user: {type: string}
            detail: {type: string}
        timing:
          type: object
          required: [measure, duration_ns]
          properties:
            measure: {type: string, enum: [access-time, call-setup, late-entry]}
            duration_ns: {type: integer, format: int64}
        settings:
          type: object
          required: [keys]
          properties:
            keys: {$ref: "#/components/schemas/Strings"}
            by: {type: string}
        gap:
          type: object
          required: [lost]
          properties:
            lost: {type: integer, format: int64, description: "At most this many events of this run were missed."}
            restarted: {type: boolean, description: "Last-Event-ID was an earlier run's. What is kept of this run follows."}
        transition:
          type: object
          required: [machine, from, input, to, clause]
          properties:
            machine: {type: string}
            from: {type: string}
            input: {type: string}
            to: {type: string}
            clause: {type: string}
            timer: {type: string}
            retransmission: {type: boolean}
        message:
          type: object
          required: [protocol, sent, name]
          properties:
            protocol: {type: string, enum: [SIP, MCPC, MCPT, MONP]}
            sent: {type: boolean}
            name: {type: string, example: Floor Granted}
            local: {type: string}
            remote: {type: string}
        drop: {type: string, enum: [malformed, unknown-type, unexpected, wrong-source, not-ours, unauthentic, over-limit, send-failed, xml-integrity, xml-decryption]}
        lapse: {type: string, enum: [sip-header, sip-body, sdp, media-plane-control, procedure, clear-xml], description: "Where a peer broke a rule, in a message that was acted on anyway."}

    VoiceCommand:
      type: object
      required: [type]
      additionalProperties: false
      properties:
        type: {type: string, enum: [press, release, keepalive]}
        call: {type: string, description: "A press releases any other call. Without one it is as `PUT /ptt`, and `pressed` names the call."}
        network: {$ref: "#/components/schemas/Network"}

    VoiceNews:
      type: object
      description: |
        `pressed` and `released` follow this socket's press; the floor itself is
        in the events. `talker` comes before audio from a new source.
      required: [type]
      properties:
        type: {type: string, enum: [pressed, released, talker, error, keepalive]}
        call: {type: string}
        network: {$ref: "#/components/schemas/Network"}
        talker: {type: string}
        code: {$ref: "#/components/schemas/Code"}
        detail: {type: string, description: "In `released`, why the press ended without the page's asking."}
