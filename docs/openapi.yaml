openapi: 3.1.0
info:
  title: EPC northbound API
  version: "1"
  description: |
    All that epcctl does with a controller. docs/api.md explains access, errors and limits.

    Answers may gain keys, and lose none. A request with an unknown argument is refused.
    In a query, a repeated key makes a list.
servers:
  - url: /
security:
  - {}
  - bearer: []
  - basic: []
  - operator: []

paths:
  /v1/status:
    get:
      operationId: getStatus
      summary: Whether the network has settled (`epcctl status`)
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: The status.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}

  /v1/topology:
    get:
      operationId: getTopology
      summary: Nodes and links (`epcctl topology`)
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: The graph.
          content: {application/json: {schema: {$ref: "#/components/schemas/Topology"}}}

  /v1/path:
    get:
      operationId: getPaths
      summary: The paths in use between two nodes, or some that could be (`epcctl path`)
      parameters:
        - {name: from, in: query, required: true, schema: {$ref: "#/components/schemas/Place"}}
        - {name: to, in: query, required: true, schema: {$ref: "#/components/schemas/Place"}}
        - name: shortest
          in: query
          description: Instead, this many of the shortest paths that pass no switch twice.
          schema: {type: integer, minimum: 0, maximum: 64}
        - name: via
          in: query
          description: Instead, a shortest path through these switches in turn. Not with `shortest`.
          schema: {type: array, items: {type: string}, maxItems: 64}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: The paths.
          content:
            application/json:
              schema:
                type: object
                required: [paths]
                properties:
                  paths: {type: array, items: {$ref: "#/components/schemas/Path"}}

  /v1/trace:
    post:
      operationId: trace
      summary: Explain a frame hop by hop, without sending it (`epcctl trace`)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [from, to]
              additionalProperties: false
              properties:
                from:
                  type: string
                  description: A host's name or address, or SWITCH:PORT where the frame comes in.
                to: {$ref: "#/components/schemas/Place"}
                fields:
                  $ref: "#/components/schemas/Texts"
                  description: Such as tcp.dport=23. With none, the frame is a ping.
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: What would happen.
          content: {application/json: {schema: {$ref: "#/components/schemas/Trace"}}}

  /v1/tree:
    get:
      operationId: getTree
      summary: A node's protocol tree, tables and memory
      parameters:
        - $ref: "#/components/parameters/Node"
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: An outline of its program.
          content: {application/json: {schema: {$ref: "#/components/schemas/Tree"}}}

  /v1/stats:
    get:
      operationId: getStats
      summary: The counters of the network and of each node (`epcctl stats`)
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: The counters.
          content: {application/json: {schema: {$ref: "#/components/schemas/Stats"}}}

  /v1/metrics:
    get:
      operationId: getMetrics
      summary: The status and the counters, for Prometheus
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200": {$ref: "#/components/responses/Metrics"}

  /metrics:
    get:
      operationId: scrape
      summary: The same, where Prometheus looks by default
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200": {$ref: "#/components/responses/Metrics"}

  /v1/events:
    get:
      operationId: followEvents
      summary: Changes of nodes, ports and links as they happen (`epcctl events`)
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: Server-sent events, each named by its type. The schema is of one's data.
          content: {text/event-stream: {schema: {$ref: "#/components/schemas/Event"}}}

  /v1/audit:
    post:
      operationId: audit
      summary: Compare each agent's tables with the intent, and mend them (`epcctl audit`)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                nodes: {$ref: "#/components/schemas/Nodes"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: The nodes that were compared.
          content: {application/json: {schema: {$ref: "#/components/schemas/Audit"}}}

  /v1/pipelines:
    get:
      operationId: listPipelines
      summary: The pipeline files in force (`epcctl pipeline list`)
      parameters:
        - $ref: "#/components/parameters/Nodes"
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: The files.
          content:
            application/json:
              schema:
                type: object
                required: [files]
                properties:
                  files: {type: array, items: {$ref: "#/components/schemas/PipelineFile"}}

  /v1/pipelines/load:
    post:
      operationId: loadPipelines
      summary: Add or replace pipeline files, on all the nodes or none (`epcctl pipeline load`)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [files]
              additionalProperties: false
              properties:
                files:
                  type: array
                  items: {$ref: "#/components/schemas/File"}
                  minItems: 1
                  maxItems: 63
                nodes: {$ref: "#/components/schemas/Nodes"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200": {$ref: "#/components/responses/PipelineChange"}

  /v1/pipelines/unload:
    post:
      operationId: unloadPipelines
      summary: Remove pipeline files (`epcctl pipeline unload`)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [files]
              additionalProperties: false
              properties:
                files: {$ref: "#/components/schemas/Texts", description: Their names.}
                nodes: {$ref: "#/components/schemas/Nodes"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200": {$ref: "#/components/responses/PipelineChange"}

  /v1/tables:
    get:
      operationId: listTables
      summary: The tables, and how many entries each node has in them (`epcctl table list`)
      parameters:
        - $ref: "#/components/parameters/Nodes"
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: The tables.
          content:
            application/json:
              schema:
                type: object
                required: [tables]
                properties:
                  tables: {type: array, items: {$ref: "#/components/schemas/Table"}}

  /v1/entries:
    get:
      operationId: showEntries
      summary: One node's entries in a table, with their counters (`epcctl table show`)
      parameters:
        - {name: table, in: query, required: true, schema: {type: string}}
        - $ref: "#/components/parameters/Node"
        - {name: offset, in: query, schema: {$ref: "#/components/schemas/Count"}}
        - {name: limit, in: query, schema: {$ref: "#/components/schemas/Count"}}
        - {name: format, in: query, schema: {enum: [json, text], default: json}}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: In order of priority and key. The text is a file that can be added again.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Entries"}}
            text/plain: {schema: {type: string}}

  /v1/entries/add:
    post:
      operationId: addEntries
      summary: Add or replace entries (`epcctl table add` and `table load`)
      requestBody: {$ref: "#/components/requestBodies/Entries"}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200": {$ref: "#/components/responses/EntryChange"}

  /v1/entries/delete:
    post:
      operationId: deleteEntries
      summary: Delete entries (`epcctl table delete` and `table unload`)
      requestBody: {$ref: "#/components/requestBodies/Entries"}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200": {$ref: "#/components/responses/EntryChange"}

  /v1/entries/clear:
    post:
      operationId: clearEntries
      summary: Empty a table (`epcctl table clear`)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [table]
              additionalProperties: false
              properties:
                table: {type: string}
                nodes: {$ref: "#/components/schemas/Nodes"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200": {$ref: "#/components/responses/EntryChange"}

  /v1/registers:
    get:
      operationId: listRegisters
      summary: The registers, counter arrays and meters (`epcctl register list`)
      parameters:
        - $ref: "#/components/parameters/Nodes"
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: The registers.
          content:
            application/json:
              schema:
                type: object
                required: [registers]
                properties:
                  registers: {type: array, items: {$ref: "#/components/schemas/Register"}}

  /v1/cells:
    get:
      operationId: readCells
      summary: Read a register (`epcctl register read`)
      parameters:
        - {name: register, in: query, required: true, schema: {type: string}}
        - $ref: "#/components/parameters/Nodes"
        - {name: first, in: query, schema: {$ref: "#/components/schemas/Count"}}
        - {name: last, in: query, schema: {$ref: "#/components/schemas/Count"}}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: Zeros are left out, unless one index is asked for.
          content: {application/json: {schema: {$ref: "#/components/schemas/Cells"}}}

  /v1/cells/write:
    post:
      operationId: writeCells
      summary: Write or clear a register (`epcctl register write` and `register clear`)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [register]
              additionalProperties: false
              properties:
                register: {type: string}
                nodes: {$ref: "#/components/schemas/Nodes"}
                first: {$ref: "#/components/schemas/Count"}
                last: {$ref: "#/components/schemas/Count"}
                value:
                  type: [integer, string]
                  default: 0
                  description: Text is in the register's format. Counters and meters take only 0.
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: Which nodes have done it. There are no `cells`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Cells"}}}

  /v1/commands:
    get:
      operationId: listCommands
      summary: The commands of the running apps (`epcctl commands`)
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: The commands.
          content:
            application/json:
              schema:
                type: object
                required: [rows]
                properties:
                  rows:
                    type: array
                    items:
                      type: object
                      required: [command, help]
                      properties: {command: {type: string}, help: {type: string}}

  /v1/commands/{name}:
    post:
      operationId: runCommand
      summary: Run an app's command, such as pin, unpin, weight or route (`epcctl NAME`)
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}}
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                arguments: {type: array, items: {type: string}, maxItems: 256}
                file: {$ref: "#/components/schemas/File"}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: A table, whose columns the app chooses.
          content:
            application/json:
              schema:
                type: object
                required: [rows]
                properties:
                  rows:
                    type: array
                    items: {type: object, additionalProperties: {type: [string, number]}}

  /v1/apps:
    get:
      operationId: listApps
      summary: The running apps (`epcctl app list`)
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: The apps.
          content:
            application/json:
              schema:
                type: object
                required: [apps]
                properties:
                  apps: {type: array, items: {$ref: "#/components/schemas/App"}}

  /v1/apps/load:
    post:
      operationId: loadApp
      summary: Start an app (`epcctl app load`)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [app]
              additionalProperties: false
              properties:
                app:
                  type: string
                  description: A name, or the absolute path of a FILE.so where the controller runs.
                settings: {$ref: "#/components/schemas/Values"}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200": {$ref: "#/components/responses/AppChange"}

  /v1/apps/unload:
    post:
      operationId: unloadApp
      summary: Stop an app, and remove all that it has made (`epcctl app unload`)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [app]
              additionalProperties: false
              properties:
                app: {type: string}
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200": {$ref: "#/components/responses/AppChange"}

  /v1/reload:
    post:
      operationId: reload
      summary: Read the config and its files again, as on SIGHUP (`epcctl reload`)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                timeout_ms: {$ref: "#/components/schemas/Timeout"}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: What differed.
          content: {application/json: {schema: {$ref: "#/components/schemas/Reload"}}}

  /v1/lab:
    get:
      operationId: getLab
      summary: Whether a lab has started this controller
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: The answer.
          content:
            application/json:
              schema: {type: object, required: [running], properties: {running: {type: boolean}}}

  /v1/lab/link:
    post:
      operationId: setLink
      summary: Cut or mend the lab's cables between two nodes (`epc-lab link`)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [a, b, state]
              additionalProperties: false
              properties:
                a: {type: string, description: NAME or NAME:PORT.}
                b: {type: string, description: NAME or NAME:PORT.}
                state: {$ref: "#/components/schemas/CableState"}
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: The two ends of each cable.
          content:
            application/json:
              schema:
                type: object
                required: [links, state]
                properties:
                  links: {type: array, items: {$ref: "#/components/schemas/Texts"}}
                  state: {$ref: "#/components/schemas/CableState"}

  /v1/openapi.yaml:
    get:
      operationId: getOpenApi
      summary: This file
      responses:
        default: {$ref: "#/components/responses/Error"}
        "200":
          description: OpenAPI 3.1.
          content: {application/yaml: {schema: {type: string}}}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: The token of --api-token.}
    basic: {type: http, scheme: basic, description: "Any user name, with the token as password."}
    operator: {type: mutualTLS, description: From `epcctl cert DIR --operator NAME`.}

  parameters:
    Node: {name: node, in: query, required: true, schema: {type: string}}
    Nodes: {name: nodes, in: query, schema: {$ref: "#/components/schemas/Nodes"}}

  requestBodies:
    Entries:
      required: true
      content:
        application/json:
          schema:
            type: object
            required: [table]
            oneOf: [{required: [entry]}, {required: [file]}]
            additionalProperties: false
            properties:
              table: {type: string}
              entry: {type: string, examples: [tcp.dport=22 do=deny]}
              file: {$ref: "#/components/schemas/File"}
              nodes: {$ref: "#/components/schemas/Nodes"}
              timeout_ms: {$ref: "#/components/schemas/Timeout"}

  responses:
    Error:
      description: A refusal, with a status of 4xx or 503.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Metrics:
      description: The text format 0.0.4.
      content: {text/plain: {schema: {type: string}}}
    PipelineChange:
      description: The change is made.
      content: {application/json: {schema: {$ref: "#/components/schemas/PipelineChange"}}}
    EntryChange:
      description: The change is made.
      content: {application/json: {schema: {$ref: "#/components/schemas/EntryChange"}}}
    AppChange:
      description: The change is made.
      content: {application/json: {schema: {$ref: "#/components/schemas/AppChange"}}}

  schemas:
    Count: {type: integer, minimum: 0}
    Counts: {type: object, additionalProperties: {type: number}}
    Texts: {type: array, items: {type: string}}
    Values: {type: object, additionalProperties: {type: string}, description: Texts by name.}
    Place: {type: string, description: "A node's name, or a host's address."}
    CableState: {enum: [up, down, blackhole]}
    Phase: {enum: [ingress, user, forward, egress]}
    RegisterKind: {enum: [register, counter, meter]}
    Timeout: {type: integer, minimum: 0, maximum: 600000, description: How long agents may take.}

    Nodes:
      description: Switches or hosts. Without it, every node that the request can concern.
      type: array
      items: {type: string}
      maxItems: 4096

    File:
      type: object
      required: [name]
      oneOf: [{required: [text]}, {required: [base64]}]
      properties:
        name: {type: string, minLength: 1}
        text: {type: string}
        base64: {type: string, contentEncoding: base64}

    Error:
      type: object
      required: [error]
      properties:
        error:
          type: object
          required: [code, message]
          properties:
            code: {type: string, description: A word for programs to test.}
            message: {type: string, minLength: 1, description: "The cause, for people."}

    Status:
      type: object
      required: [settled, waiting_for, switches, hosts, links, version, election, changes_sent]
      properties:
        settled: {type: boolean}
        waiting_for: {$ref: "#/components/schemas/Texts"}
        switches: {type: integer}
        hosts: {type: integer}
        links: {type: integer}
        version: {type: string}
        election: {type: integer, description: "By which this controller leads; 0 if it is alone."}
        changes_sent: {type: integer}

    Topology:
      type: object
      required: [switches, hosts, links]
      properties:
        switches: {type: array, items: {$ref: "#/components/schemas/Switch"}}
        hosts: {type: array, items: {$ref: "#/components/schemas/Host"}}
        links: {type: array, items: {$ref: "#/components/schemas/Link"}}

    Switch:
      type: object
      required: [name, dpid, region, entries, standby_entries, datapath, connected]
      properties:
        name: {type: string}
        dpid: {type: string, pattern: "^[0-9a-f]{16}$"}
        region: {type: [string, "null"], description: The host whose probes found it.}
        entries: {type: integer}
        standby_entries: {type: integer, description: Those that wait for a failure.}
        datapath: {type: string}
        connected: {type: boolean}

    Host:
      type: object
      required: [name, mac, ips, link_local_ips, entries, standby_entries, datapath, connected]
      properties:
        name: {type: string}
        mac: {type: string}
        ips: {$ref: "#/components/schemas/Texts"}
        link_local_ips: {$ref: "#/components/schemas/Texts"}
        entries: {type: integer}
        standby_entries: {type: integer}
        datapath: {type: string}
        connected: {type: boolean}

    Link:
      type: object
      required: [a, a_port, b, b_port, weight]
      properties:
        a: {type: string}
        a_port: {type: integer}
        b: {type: string}
        b_port: {type: integer}
        weight: {type: integer, description: What it adds to the length of a path.}

    Path:
      type: object
      required: [switches, labels, ports, weight, length]
      additionalProperties: {type: string, description: A column that an app adds.}
      properties:
        switches: {$ref: "#/components/schemas/Texts"}
        labels: {type: array, items: {type: integer}}
        ports: {type: array, items: {type: integer}, description: By which it leaves each switch.}
        weight: {type: integer, description: Its share of the flows.}
        length: {type: integer, description: The sum of its links' weights.}

    Event:
      oneOf:
        - type: object
          required: [type, node]
          properties:
            type:
              enum: [switch_join, switch_leave, host_join, host_leave, host_change, disconnect]
            node: {type: string}
        - type: object
          required: [type, node, switch, port]
          properties:
            type: {const: host_move}
            node: {type: string}
            switch: {type: string}
            port: {type: integer}
        - type: object
          required: [type, node, port, up]
          properties:
            type: {const: port}
            node: {type: string}
            port: {type: integer}
            up: {type: boolean}
        - type: object
          required: [type, a, a_port, b, b_port]
          properties:
            type: {enum: [link_up, link_down, link_weight]}
            a: {type: string}
            a_port: {type: integer}
            b: {type: string}
            b_port: {type: integer}
            weight: {type: integer, description: In link_weight.}

    Stats:
      type: object
      required: [discovery, events, drops, frames, nodes]
      additionalProperties:
        $ref: "#/components/schemas/Counts"
        description: The group of an app, or of a part such as openflow.
      properties:
        discovery: {$ref: "#/components/schemas/Counts"}
        events: {$ref: "#/components/schemas/Counts"}
        drops: {$ref: "#/components/schemas/Counts", description: By reason.}
        frames: {$ref: "#/components/schemas/Frames"}
        nodes: {type: array, items: {$ref: "#/components/schemas/NodeStats"}}

    Frames:
      description: While no frame is on its way through, in + made = out + dropped + punted.
      type: object
      required: [in, made, out, dropped, punted]
      properties:
        in: {type: integer, description: "At all ports, and from a host's own programs."}
        made:
          type: integer
          description: Probes, apps' frames, held frames that run again, further copies or segments.
        out: {type: integer}
        dropped: {type: integer, description: The sum of the drops.}
        punted:
          type: integer
          description: Taken by the agent and not dropped, for discovery, for apps or to hold.

    NodeStats:
      description: The counters start with the node's agent. There are none unless it has answered.
      type: object
      required: [name, kind, has_agent, answered, entries, standby_entries, drops, ports]
      properties:
        name: {type: string}
        kind: {enum: [switch, host]}
        has_agent: {type: boolean, description: False for plain hosts and OpenFlow switches.}
        answered: {type: boolean}
        entries: {type: integer}
        standby_entries: {type: integer}
        frames: {$ref: "#/components/schemas/Frames"}
        drops: {$ref: "#/components/schemas/Counts"}
        ports:
          type: array
          items:
            type: object
            required: [port, rx_packets, rx_bytes, tx_packets, tx_bytes]
            properties:
              port: {type: integer}
              rx_packets: {type: integer}
              rx_bytes: {type: integer}
              tx_packets: {type: integer}
              tx_bytes: {type: integer}

    Trace:
      type: object
      required: [delivered, hops, ends]
      properties:
        delivered: {type: boolean, description: Whether a frame reaches `to`.}
        hops: {type: array, items: {$ref: "#/components/schemas/Hop"}}
        ends:
          description: One for each frame.
          type: array
          items:
            type: object
            required: [hop, node, outcome, message]
            properties:
              hop: {type: integer}
              node: {type: string}
              outcome:
                enum: [delivered, dropped, punted, no_link, unknown, too_many_hops]
                description: It is unknown at a node with no agent.
              message: {type: string}
              reason: {type: string, description: Of a drop.}

    Hop:
      type: object
      required: [hop, previous, node, in_port, copy, headers, tables, verdict, ports]
      properties:
        hop: {type: integer, minimum: 1}
        previous: {type: integer}
        node: {type: string}
        in_port: {type: [integer, "null"], description: Null from a host's own programs.}
        copy: {type: boolean}
        headers:
          description: A node parses only the headers that its tables use.
          type: array
          items:
            type: object
            required: [name, layer, start, length, cut_short, fields]
            properties:
              name: {type: string}
              layer: {type: integer}
              start: {type: integer}
              length: {type: integer}
              cut_short: {type: boolean}
              fields: {$ref: "#/components/schemas/Values"}
        tables: {type: array, items: {$ref: "#/components/schemas/Lookup"}}
        verdict:
          enum: [output, flood, deliver, drop, packet_in, ask, to_discovery]
          description: To deliver is to give it to a host's own programs.
        ports: {type: array, items: {type: integer}}
        reason: {type: string, description: Of a drop.}

    Lookup:
      type: object
      required: [table, key, hit, match, priority, action, parameters, edits]
      properties:
        table: {type: string}
        key: {$ref: "#/components/schemas/Values"}
        hit: {type: boolean}
        match: {$ref: "#/components/schemas/Values"}
        priority: {type: integer}
        action: {type: string}
        parameters: {$ref: "#/components/schemas/Values"}
        edits:
          type: array
          items:
            type: object
            required: [kind, name, before, after]
            properties:
              kind: {enum: [set, insert, remove, store, other]}
              name: {type: string}
              before: {type: string}
              after: {type: string}

    Tree:
      type: object
      required: [parser, tables, memory]
      properties:
        parser:
          description: The first is the root.
          type: array
          items:
            type: object
            required: [header, layer, min_length, max_length, repeat, next]
            properties:
              header: {type: string}
              layer: {type: integer}
              min_length: {type: integer}
              max_length: {type: integer}
              repeat: {type: integer}
              next:
                type: array
                items:
                  type: object
                  required: [when, node]
                  properties:
                    when: {type: string}
                    node: {type: integer, description: An index into `parser`.}
        tables:
          type: array
          items:
            type: object
            required: [table, phase, file, lookup, size, keys]
            properties:
              table: {type: string}
              phase: {$ref: "#/components/schemas/Phase"}
              file: {type: string}
              lookup: {enum: [exact, masked, prefix, index, none]}
              size: {type: integer}
              keys: {$ref: "#/components/schemas/Texts"}
        memory:
          type: object
          required: [metadata_bytes, table_bytes, state_bytes]
          properties:
            metadata_bytes: {type: integer}
            table_bytes: {type: integer}
            state_bytes: {type: integer}

    Pending:
      description: The nodes where a change is not yet in force.
      type: array
      items:
        type: object
        required: [node, reason]
        properties: {node: {type: string}, reason: {type: string}}

    Audit:
      type: object
      required: [nodes, pending, warnings, seconds, mended]
      properties:
        nodes: {$ref: "#/components/schemas/Texts"}
        pending: {$ref: "#/components/schemas/Pending"}
        warnings: {$ref: "#/components/schemas/Texts"}
        seconds: {type: number}
        mended:
          type: array
          items:
            type: object
            required: [node, differences]
            properties: {node: {type: string}, differences: {type: integer}}

    PipelineChange:
      type: object
      required: [nodes, pending, warnings, seconds, dropped]
      properties:
        nodes: {$ref: "#/components/schemas/Texts", description: Those that it changed.}
        pending: {$ref: "#/components/schemas/Pending"}
        warnings: {$ref: "#/components/schemas/Texts"}
        seconds: {type: number}
        dropped: {$ref: "#/components/schemas/Dropped"}

    AppChange:
      type: object
      required: [app, nodes, pending, warnings, seconds]
      properties:
        app: {type: string, description: Its name.}
        nodes: {$ref: "#/components/schemas/Texts", description: Those that it changed.}
        pending: {$ref: "#/components/schemas/Pending"}
        warnings: {$ref: "#/components/schemas/Texts"}
        seconds: {type: number}
        dropped: {$ref: "#/components/schemas/Dropped"}

    Reload:
      type: object
      required: [changed, needs_restart, nodes, pending, warnings, seconds]
      properties:
        changed: {$ref: "#/components/schemas/Texts"}
        needs_restart: {$ref: "#/components/schemas/Texts"}
        nodes: {$ref: "#/components/schemas/Texts", description: Those that it changed.}
        pending: {$ref: "#/components/schemas/Pending"}
        warnings: {$ref: "#/components/schemas/Texts"}
        seconds: {type: number}
        dropped: {$ref: "#/components/schemas/Dropped"}

    Dropped:
      description: Entries that do not fit their table any more.
      type: array
      items:
        type: object
        required: [node, table, entries, example, reason]
        properties:
          node: {type: string}
          table: {type: string}
          entries: {type: integer}
          example: {type: string}
          reason: {type: string}

    EntryChange:
      description: Each count is the most on any one node.
      type: object
      required: [nodes, pending, warnings, seconds, added, replaced, deleted]
      properties:
        nodes: {$ref: "#/components/schemas/Texts", description: Those that it changed.}
        pending: {$ref: "#/components/schemas/Pending"}
        warnings: {$ref: "#/components/schemas/Texts"}
        seconds: {type: number}
        added: {type: integer}
        replaced: {type: integer}
        deleted: {type: integer}

    PipelineFile:
      type: object
      required: [name, path, app, nodes]
      properties:
        name: {type: string}
        path: {type: string}
        app: {type: [string, "null"], description: Null for a user's file.}
        nodes: {$ref: "#/components/schemas/Texts"}

    Table:
      type: object
      required: [name, file, phase, lookup, learns, size, keys, actions, nodes]
      properties:
        name: {type: string}
        file: {type: string}
        phase: {$ref: "#/components/schemas/Phase"}
        lookup: {enum: [exact, masked, prefix, index]}
        learns: {type: boolean}
        size: {type: integer}
        keys: {$ref: "#/components/schemas/Texts"}
        actions:
          type: array
          items:
            type: object
            required: [name, parameters]
            properties:
              name: {type: string}
              parameters: {$ref: "#/components/schemas/Texts"}
        nodes:
          type: array
          items:
            type: object
            required: [name, entries]
            properties: {name: {type: string}, entries: {type: integer}}

    Entries:
      type: object
      required: [node, answered, total, entries]
      properties:
        node: {type: string}
        answered: {type: boolean, description: Whether its agent has given the counters.}
        total: {type: integer}
        tiers: {$ref: "#/components/schemas/Tiers"}
        entries: {type: array, items: {$ref: "#/components/schemas/Entry"}}

    Entry:
      type: object
      required:
        [entry, match, priority, actions, group, idle_timeout_ms, hard_timeout_ms, packets, bytes]
      properties:
        entry: {type: string, description: All of it as one line.}
        match: {$ref: "#/components/schemas/Values"}
        priority: {type: integer}
        actions:
          type: array
          items:
            type: object
            required: [name, parameters, weight, watch]
            properties:
              name: {type: string}
              parameters: {$ref: "#/components/schemas/Values"}
              weight: {type: integer}
              watch: {type: integer}
        group: {enum: [select, all, failover]}
        idle_timeout_ms: {type: integer}
        hard_timeout_ms: {type: integer}
        packets: {type: [integer, "null"]}
        bytes: {type: [integer, "null"]}
        tier: {enum: [fast, ram, server]}

    Tiers:
      description: Of a table with tiers. docs/tiers.md explains the figures.
      type: object
      properties:
        policy: {type: string}
        transport: {enum: [rdma, rdma_no_install, rpc]}
        provider: {type: [string, "null"]}
        connected: {type: boolean}
        fast: {$ref: "#/components/schemas/Tier"}
        ram: {$ref: "#/components/schemas/Tier"}
        misses: {type: integer}
        dropped: {type: integer}
        swaps: {type: integer}
        moves: {type: integer}
        miss_latency_us: {type: object, properties: {median: {type: number}, p99: {type: number}}}
        answers: {type: object, properties: {rdma: {type: integer}, channel: {type: integer}}}
        policy_bytes: {type: integer}

    Tier:
      type: object
      required: [size, entries, hits]
      properties: {size: {type: integer}, entries: {type: integer}, hits: {type: integer}}

    Register:
      type: object
      required: [name, kind, size, bits, nodes]
      properties:
        name: {type: string}
        kind: {$ref: "#/components/schemas/RegisterKind"}
        size: {type: integer}
        bits: {type: integer}
        nodes: {$ref: "#/components/schemas/Texts"}

    Cells:
      type: object
      required: [register, kind, nodes]
      properties:
        register: {type: string}
        kind: {$ref: "#/components/schemas/RegisterKind"}
        nodes:
          type: array
          items:
            type: object
            required: [name, answered]
            properties:
              name: {type: string}
              answered: {type: boolean}
              reason: {type: string, description: Why it has not.}
              cells: {type: array, items: {$ref: "#/components/schemas/Cell"}}

    Cell:
      type: object
      required: [index]
      properties:
        index: {type: integer}
        value: {type: number, description: Of a register.}
        text: {type: string, description: "The same, exact and in the register's format."}
        packets: {type: integer, description: Of a counter.}
        bytes: {type: integer, description: Of a counter.}
        paid_until_ns: {type: integer, description: Of a meter.}

    App:
      type: object
      required: [name, file, api_version]
      properties:
        name: {type: string}
        file: {type: string}
        api_version: {type: integer}
