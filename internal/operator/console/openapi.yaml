openapi: 3.0.3
info:
  title: tcdn
  version: "1"
  description: |
    tcdn has two listeners. Operators use the admin listener, whose JSON API is behind the console.
    Upstream CDNs use the CI/T listener, which follows RFC 8007 under /v1/triggers and its
    successor under /v2/triggers. The standards define those bodies in full; the members that
    most clients need are described here.

    Of the Open Caching API, /OC/CI/triggers and /OC/CMI/triggers have the routes of /v1/triggers.
    /OC/CI/V2/triggers has those of /v2/triggers, as do /OC/CMI/name/default/triggers and /OC/CI/V2_14/triggers
    in their own dialects. /label/ is the same as /labels/, and /OC/FCI/advertisement is /fci.
    /OC/RRI/routing_request is /ri, with c-subnet and scope as lists of networks.
    Every GET on the CI/T listener is also a HEAD.
    Downstream CDNs read metadata (RFC 8006) at /mi, and follow its links.
    A collection is whole unless limit, or maxpagesize in Prefer, asks for pages. The first has the newest, and each names the next in a Link with rel="next".
    A tenant's view is at /console on the CI/T listener, with the routes that a tenant may read below /console/api.
    Objects may gain members, so ignore those that you do not know.
servers:
  - {url: "http://127.0.0.1:8008", description: The admin listener}
security: [{bearer: []}, {}]
tags:
  - {name: console, description: "Triggers and downstreams, for operators"}
  - {name: customers, description: "Stored customers and usage, for a broker"}
  - {name: operations, description: "Health, metrics and backups"}
  - {name: v1, description: "CI/T, RFC 8007"}
  - {name: v2, description: "CI/T, draft-ietf-cdni-ci-triggers-rfc8007bis-19"}
  - {name: transit, description: "The other CDNI interfaces, each a 404 until it is configured"}

paths:
  /api/overview:
    get:
      operationId: getOverview
      tags: [console]
      summary: Whether anything is wrong, and the upstreams and downstreams with their backlogs and breakers
      responses:
        "200": {description: The node as it is now, content: {application/json: {schema: {$ref: "#/components/schemas/Overview"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/triggers:
    get:
      operationId: searchTriggers
      tags: [console]
      summary: Every upstream's triggers and receipts, or a tenant's own, the newest first
      description: One request does a bounded amount of work, so a page may be short, or empty, and still have next.
      parameters:
        - {$ref: "#/components/parameters/Search"}
        - {name: upstream, in: query, schema: {type: string}}
        - {name: state, in: query, explode: false, schema: {type: array, items: {$ref: "#/components/schemas/State"}}}
        - {name: waiting-for, in: query, description: A downstream at which a leg is open, schema: {type: string}}
        - {name: failed-at, in: query, description: A place with a failure that has been neither retried nor dismissed, schema: {type: string}}
        - {name: cause, in: query, description: "With failed-at, a cause from /api/failures", schema: {type: string}}
        - {$ref: "#/components/parameters/Since"}
        - {$ref: "#/components/parameters/Until"}
        - {$ref: "#/components/parameters/Below"}
        - {$ref: "#/components/parameters/Limit"}
      responses:
        "200": {description: A page, content: {application/json: {schema: {$ref: "#/components/schemas/Page"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/triggers/{id}:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      operationId: getTrigger
      tags: [console]
      summary: A trigger's legs and timeline
      description: Each list of items has its first 100. With q, it has only those that match.
      parameters: [{$ref: "#/components/parameters/Search"}]
      responses:
        "200": {$ref: "#/components/responses/Trigger"}
        default: {$ref: "#/components/responses/Refusal"}
  /api/triggers/{id}/tree:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      operationId: getTree
      tags: [console]
      summary: Every CDN below a trigger, to any depth
      parameters: &treeLimits
        - {name: depth, in: query, description: "Levels below this CDN, up to 32", schema: {type: integer, minimum: 0}}
        - {name: requests, in: query, description: "Requests that all CDNs together may make, up to 1000", schema: {type: integer, minimum: 0}}
        - {name: bytes, in: query, description: "The size of the answer, up to 1 MiB", schema: {type: integer, minimum: 0}}
        - {name: ms, in: query, description: "Milliseconds to wait for downstreams, up to 10000", schema: {type: integer, minimum: 0}}
      responses: &tree
        "200": {description: The tree, content: {application/json: {schema: {$ref: "#/components/schemas/Tree"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/triggers/{id}/receipt:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      operationId: getReceipt
      tags: [console]
      summary: All that is known of a trigger and of its retries, with nothing cut off
      parameters: [{name: format, in: query, schema: {type: string, enum: [json, text], default: json}}]
      responses:
        "200":
          description: The receipt
          content:
            application/json: {schema: {$ref: "#/components/schemas/Receipt"}}
            text/plain: {schema: {type: string}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/purged:
    get:
      operationId: askWhetherPurged
      tags: [console]
      summary: Whether one URL has been purged at each downstream
      description: While an answer has next, ask again with that as below, and with its found.
      parameters:
        - {name: url, in: query, required: true, schema: {type: string}}
        - {name: found, in: query, explode: false, schema: {type: array, items: {type: string, format: uuid}}}
        - {$ref: "#/components/parameters/Upstream"}
        - {$ref: "#/components/parameters/Since"}
        - {$ref: "#/components/parameters/Until"}
        - {$ref: "#/components/parameters/Below"}
      responses:
        "200": {description: The answer so far, content: {application/json: {schema: {$ref: "#/components/schemas/Purged"}}}}
        "422": {$ref: "#/components/responses/Refusal"}
        default: {$ref: "#/components/responses/Refusal"}
  /api/triggers/{id}/cancel:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      operationId: cancelTrigger
      tags: [console]
      summary: Stop a trigger on the operator's behalf
      responses:
        "200": {$ref: "#/components/responses/Trigger"}
        "409": {$ref: "#/components/responses/Refusal"}
        default: {$ref: "#/components/responses/Refusal"}
  /api/triggers/{id}/legs/{leg}/retry:
    parameters:
      - {$ref: "#/components/parameters/ID"}
      - {name: leg, in: path, required: true, description: The leg's index, schema: {type: integer, minimum: 0}}
    post:
      operationId: retryLeg
      tags: [console]
      summary: Create a new trigger for what failed in a leg
      description: The first trigger stays failed. The answer and its Location are the new one. A preposition that a later purge may cover is refused.
      parameters:
        - {name: again, in: query, description: "Send it even if it has been retried before, provided that retry has finished", schema: {type: boolean}}
      responses:
        "201": {$ref: "#/components/responses/Trigger"}
        "409": {$ref: "#/components/responses/Refusal"}
        default: {$ref: "#/components/responses/Refusal"}
  /api/downstreams/{name}/pause:
    parameters: [{$ref: "#/components/parameters/Name"}]
    post:
      operationId: pauseDownstream
      tags: [console]
      summary: Make no requests to a downstream until it is resumed, even after a restart
      responses:
        "204": {description: It is paused}
        default: {$ref: "#/components/responses/Refusal"}
  /api/downstreams/{name}/resume:
    parameters: [{$ref: "#/components/parameters/Name"}]
    post:
      operationId: resumeDownstream
      tags: [console]
      summary: End a pause
      responses:
        "204": {description: It is not paused}
        default: {$ref: "#/components/responses/Refusal"}
  /api/downstreams/{name}/retry:
    parameters: [{$ref: "#/components/parameters/Name"}]
    post:
      operationId: retryDownstream
      tags: [console]
      summary: Retry every leg that has failed there and has not been retried; the name _lists is for object lists
      parameters:
        - {$ref: "#/components/parameters/Since"}
        - {$ref: "#/components/parameters/Until"}
        - {$ref: "#/components/parameters/Upstream"}
        - {$ref: "#/components/parameters/DryRun"}
        - {name: cause, in: query, description: Some causes from /api/failures, schema: {$ref: "#/components/schemas/Strings"}}
      responses:
        "200": {description: The replay, content: {application/json: {schema: {$ref: "#/components/schemas/Replay"}}}}
        "202": {description: "It goes on, and Location has its progress", content: {application/json: {schema: {$ref: "#/components/schemas/Replay"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/downstreams/{name}/backfill:
    parameters: [{$ref: "#/components/parameters/Name"}]
    post:
      operationId: backfillDownstream
      tags: [console]
      summary: Send it the triggers that are still kept
      parameters:
        - {$ref: "#/components/parameters/Since"}
        - {$ref: "#/components/parameters/Until"}
        - {$ref: "#/components/parameters/Upstream"}
        - {$ref: "#/components/parameters/DryRun"}
        - {name: again, in: query, description: Send what an earlier backfill has sent too, schema: {type: boolean}}
      responses:
        "200": {description: The replay, content: {application/json: {schema: {$ref: "#/components/schemas/Replay"}}}}
        "202": {description: "It goes on, and Location has its progress", content: {application/json: {schema: {$ref: "#/components/schemas/Replay"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/replays:
    get:
      operationId: listReplays
      tags: [console]
      summary: "This replica's retries and backfills since its start, the newest first"
      responses:
        "200": {description: The answer, content: {application/json: {schema: {$ref: "#/components/schemas/Replays"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/replays/{id}:
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      operationId: getReplay
      tags: [console]
      summary: How far one has come
      responses:
        "200": {description: The replay, content: {application/json: {schema: {$ref: "#/components/schemas/Replay"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/replays/{id}/stop:
    parameters: [{$ref: "#/components/parameters/ID"}]
    post:
      operationId: stopReplay
      tags: [console]
      summary: Have it create no more triggers
      responses:
        "200": {description: The replay, content: {application/json: {schema: {$ref: "#/components/schemas/Replay"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/failures:
    get:
      operationId: getFailures
      tags: [console]
      summary: The legs that have failed and have been neither retried nor dismissed, by downstream and cause
      responses:
        "200": {description: The answer, content: {application/json: {schema: {$ref: "#/components/schemas/Failures"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/failures/dismiss:
    post:
      operationId: dismissFailures
      tags: [console]
      summary: Write failures off, so that they are no longer owed or shown
      description: It needs a trigger, a downstream or both.
      parameters:
        - {name: trigger, in: query, schema: {type: string, format: uuid}}
        - {name: downstream, in: query, description: "As /api/failures names it, which may be _tcdn, _lists or one that was removed", schema: {type: string}}
        - {name: note, in: query, description: "Why, in up to 500 bytes. Only a dry run needs none.", schema: {type: string}}
        - {name: cause, in: query, description: Some causes from /api/failures, schema: {$ref: "#/components/schemas/Strings"}}
        - {$ref: "#/components/parameters/Since"}
        - {$ref: "#/components/parameters/Until"}
        - {$ref: "#/components/parameters/Upstream"}
        - {$ref: "#/components/parameters/DryRun"}
      responses:
        "200": {description: How many there were, content: {application/json: {schema: {$ref: "#/components/schemas/Dismissed"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/history:
    get:
      operationId: getHistory
      tags: [console]
      summary: The last hour, a sample for every five seconds
      responses:
        "200": {description: The answer, content: {application/json: {schema: {$ref: "#/components/schemas/History"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/audit:
    get:
      operationId: getAudit
      tags: [console]
      summary: What operators have done, the newest first
      parameters: [{$ref: "#/components/parameters/Below"}, {$ref: "#/components/parameters/Limit"}]
      responses:
        "200": {description: The answer, content: {application/json: {schema: {$ref: "#/components/schemas/Audit"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/reload:
    post:
      operationId: reload
      tags: [console]
      summary: Have every replica read its config file again, as SIGHUP does
      responses:
        "200": {description: "No replica has refused its file, and each is listed", content: {application/json: {schema: {$ref: "#/components/schemas/Reload"}}}}
        "422":
          description: Some replica has kept its old config
          content:
            application/problem+json: {schema: {allOf: [{$ref: "#/components/schemas/Problem"}, {$ref: "#/components/schemas/Reload"}]}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/customers:
    get:
      operationId: listCustomers
      tags: [customers]
      summary: The stored customers
      responses:
        "200": {description: "All of them, by name", content: {application/json: {schema: {$ref: "#/components/schemas/Customers"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/customers/{name}:
    parameters: &customer [{name: name, in: path, required: true, schema: {type: string}}]
    get:
      operationId: getCustomer
      tags: [customers]
      summary: A customer as PUT takes it, with masks for its secrets
      responses:
        "200":
          description: Its entries
          headers: {ETag: {schema: {type: string}}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Entries"}}}
        default: {$ref: "#/components/responses/Refusal"}
    put:
      operationId: applyCustomer
      tags: [customers]
      summary: Store a customer, or replace it. A mask keeps the secret that is stored.
      parameters:
        - &dryRun {name: dry-run, in: query, description: "Check it and show the difference, but change nothing", schema: {type: boolean}}
        - &ifMatch {name: If-Match, in: header, description: "Answer 412 unless the customer has this ETag", schema: {type: string}}
        - {name: If-None-Match, in: header, description: "With *, answer 412 if there is such a customer", schema: {type: string}}
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/Entries"}}
          application/yaml: {schema: {$ref: "#/components/schemas/Entries"}}
      responses:
        "200": &changed {description: "It is in force, or this was a dry run", content: {application/json: {schema: {$ref: "#/components/schemas/Changed"}}}}
        "201": *changed
        "202": &lagging {description: "It is stored, and some running replica does not have it in force", content: {application/json: {schema: {$ref: "#/components/schemas/Changed"}}}}
        default: {$ref: "#/components/responses/Refusal"}
    delete:
      operationId: removeCustomer
      tags: [customers]
      summary: Remove a customer. Its legs that have not been sent fail.
      parameters: [*dryRun, *ifMatch]
      responses:
        "200": *changed
        "202": *lagging
        "204": {description: It is gone}
        default: {$ref: "#/components/responses/Refusal"}
  /api/customers/{name}/rotate:
    parameters: *customer
    post:
      operationId: rotateToken
      tags: [customers]
      summary: Give one of its upstreams a new token, which this answer alone shows
      parameters:
        - &which {name: upstream, in: query, description: "Its name, if the customer has several", schema: {type: string}}
        - {name: keep-old, in: query, description: "Keep the old tokens valid too", schema: {type: boolean}}
        - *dryRun
        - *ifMatch
      responses: &onTokens
        "200": *changed
        "202": *lagging
        default: {$ref: "#/components/responses/Refusal"}
  /api/customers/{name}/retire:
    parameters: *customer
    post:
      operationId: retireTokens
      tags: [customers]
      summary: Leave one of its upstreams only its newest token
      parameters: [*which, *dryRun, *ifMatch]
      responses: *onTokens
  /api/upstreams/{name}/purge:
    parameters: *customer
    post:
      operationId: purgeOnBehalf
      tags: [customers]
      summary: As POST /purge, on an upstream's behalf. Location leads to the trigger in this API.
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/PlainPurge"}}
      responses:
        "201": {$ref: "#/components/responses/V2Status"}
        "202": {$ref: "#/components/responses/V2Status"}
        "422": &refusedPurge
          description: The trigger that tcdn has refused, or else an Idempotency-Key that was used for another
          content:
            application/cdni; ptype=ci-trigger.v2: {schema: {$ref: "#/components/schemas/V2Status"}}
            application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}
        "502": {$ref: "#/components/responses/V2Status"}
        default: {$ref: "#/components/responses/Refusal"}
  /api/usage:
    get:
      operationId: getUsage
      tags: [customers]
      summary: What each downstream has taken for each upstream, by UTC day. A tenant gets its own.
      parameters:
        - {name: from, in: query, description: "The first day, such as 2027-01-01, or the first month, such as 2027-01", schema: {type: string}}
        - {name: to, in: query, description: The last day or month, schema: {type: string}}
        - {name: upstream, in: query, schema: {type: string}}
        - {name: format, in: query, schema: {type: string, enum: [json, csv]}}
      responses:
        "200":
          description: A row for each pair and day that had work
          content:
            application/json: {schema: {$ref: "#/components/schemas/Usage"}}
            text/csv: {schema: {type: string}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/explain:
    post:
      operationId: explainTrigger
      tags: [console]
      summary: A dry run, in which nothing is stored or sent
      parameters:
        - {name: upstream, in: query, description: "The sender, if there are several upstreams", schema: {type: string}}
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/V2Trigger"}}
          application/cdni; ptype=ci-trigger-command: {schema: {$ref: "#/components/schemas/V1Command"}}
      responses:
        "200": {description: What would happen, content: {application/json: {schema: {$ref: "#/components/schemas/Explanation"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /api/openapi.yaml:
    get:
      operationId: getDescription
      tags: [operations]
      summary: This document
      responses:
        "200": {description: OpenAPI, content: {application/yaml: {}}}
        default: {$ref: "#/components/responses/Refusal"}
  /metrics:
    get:
      operationId: getMetrics
      tags: [operations]
      summary: Prometheus metrics
      responses:
        "200": {description: The text format, content: {text/plain: {}}}
        default: {$ref: "#/components/responses/Refusal"}
  /backup:
    get:
      operationId: getBackup
      tags: [operations]
      summary: A snapshot of the store
      responses:
        "200": {description: A bbolt file, content: {application/octet-stream: {}}}
        default: {$ref: "#/components/responses/Refusal"}
  /healthz:
    get:
      operationId: getHealth
      tags: [operations]
      summary: Whether the process is serving
      security: []
      responses:
        "200": {description: It is, content: {text/plain: {}}}
  /readyz:
    get:
      operationId: getReadiness
      tags: [operations]
      summary: Whether triggers can be accepted
      security: []
      responses:
        "200": {description: They can, content: {text/plain: {}}}
        "503": {description: "The store cannot be written, or tcdn is stopping", content: {text/plain: {}}}

  /v1/triggers:
    servers: &cit
      - {url: "http://127.0.0.1:8007", description: The CI/T listener}
    get:
      operationId: v1List
      tags: [v1]
      summary: The caller's v1 triggers, and links to the filtered collections
      parameters: &conditional [{$ref: "#/components/parameters/IfNoneMatch"}]
      responses: &v1Listed
        "200": {$ref: "#/components/responses/V1Collection"}
        "304": {$ref: "#/components/responses/Unchanged"}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      operationId: v1Command
      tags: [v1]
      summary: Create a trigger, or cancel some
      parameters: &creating [{$ref: "#/components/parameters/IdempotencyKey"}, {$ref: "#/components/parameters/Prefer"}, {$ref: "#/components/parameters/CDNLoop"}]
      requestBody:
        required: true
        content:
          application/cdni; ptype=ci-trigger-command: {schema: {$ref: "#/components/schemas/V1Command"}}
          application/cdni; ptype=ci-trigger-command.v2: {schema: {$ref: "#/components/schemas/V1Command"}}
          application/json: {schema: {$ref: "#/components/schemas/V1Command"}}
      responses:
        "200": {description: Every trigger to cancel has finished}
        "201": {$ref: "#/components/responses/V1Status"}
        "202": {description: A trigger is still being cancelled}
        default: {$ref: "#/components/responses/Refusal"}
  /v1/triggers/pending:
    servers: *cit
    get:
      operationId: v1ListPending
      summary: Those that are pending
      tags: [v1]
      parameters: *conditional
      responses: *v1Listed
  /v1/triggers/active:
    servers: *cit
    get: {operationId: v1ListActive, summary: Those that are active or cancelling, tags: [v1], parameters: *conditional, responses: *v1Listed}
  /v1/triggers/complete:
    servers: *cit
    get: {operationId: v1ListComplete, summary: Those that are complete or processed, tags: [v1], parameters: *conditional, responses: *v1Listed}
  /v1/triggers/failed:
    servers: *cit
    get: {operationId: v1ListFailed, summary: Those that have failed or been cancelled, tags: [v1], parameters: *conditional, responses: *v1Listed}
  /v1/triggers/{id}:
    servers: *cit
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      operationId: v1Get
      tags: [v1]
      summary: A trigger's status
      parameters: [{$ref: "#/components/parameters/IfNoneMatch"}, {$ref: "#/components/parameters/Prefer"}]
      responses:
        "200": {$ref: "#/components/responses/V1Status"}
        "304": {$ref: "#/components/responses/Unchanged"}
        default: {$ref: "#/components/responses/Refusal"}
    delete:
      operationId: v1Delete
      tags: [v1]
      summary: Stop a trigger, and remove it
      responses: &deleted
        "204": {description: It is gone}
        default: {$ref: "#/components/responses/Refusal"}
  /v1/triggers/{id}/downstreams:
    servers: *cit
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      operationId: v1Progress
      tags: [v1]
      summary: How far a trigger has come at each downstream
      description: This is tcdn's own addition. With mask-pids it is 404.
      responses: &progress
        "200": {description: The downstreams, content: {application/json: {schema: {$ref: "#/components/schemas/Progress"}}}}
        default: {$ref: "#/components/responses/Refusal"}
  /v1/triggers/{id}/tree:
    servers: *cit
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      operationId: v1Tree
      tags: [v1]
      summary: Every CDN below a trigger, to any depth
      description: This is tcdn's own addition. With mask-pids it has only this CDN.
      parameters: *treeLimits
      responses: *tree

  /v2/triggers:
    servers: *cit
    get:
      operationId: v2Index
      tags: [v2]
      summary: Links to the caller's collections
      parameters: [{$ref: "#/components/parameters/IfNoneMatch"}]
      responses:
        "200": {description: The index, content: {application/cdni; ptype=ci-trigger-index.v2: {schema: {$ref: "#/components/schemas/V2Index"}}}}
        "304": {$ref: "#/components/responses/Unchanged"}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      operationId: v2Create
      tags: [v2]
      summary: Create a trigger
      parameters: *creating
      requestBody:
        required: true
        content:
          application/cdni; ptype=ci-trigger.v2: {schema: {$ref: "#/components/schemas/V2Trigger"}}
          application/json: {schema: {$ref: "#/components/schemas/V2Trigger"}}
      responses:
        "201": {$ref: "#/components/responses/V2Status"}
        default: {$ref: "#/components/responses/Refusal"}
  /v2/triggers/all:
    servers: *cit
    get:
      operationId: v2List
      summary: The caller's triggers of both editions
      tags: [v2]
      parameters: &v2Listing [{$ref: "#/components/parameters/Extended"}, {$ref: "#/components/parameters/IfNoneMatch"}]
      responses: &v2Listed
        "200": {description: A collection, content: {application/cdni; ptype=ci-trigger-collection.v2: {schema: {$ref: "#/components/schemas/V2Collection"}}}}
        "304": {$ref: "#/components/responses/Unchanged"}
        default: {$ref: "#/components/responses/Refusal"}
  /v2/triggers/state/{state}:
    servers: *cit
    parameters: [{name: state, in: path, required: true, schema: {$ref: "#/components/schemas/State"}}]
    get: {operationId: v2ListByState, summary: Those in a state, tags: [v2], parameters: *v2Listing, responses: *v2Listed}
  /v2/triggers/labels/{label}:
    servers: *cit
    parameters: [{name: label, in: path, required: true, description: KEY=VALUE, schema: {type: string}}]
    get: {operationId: v2ListByLabel, summary: Those with a label, tags: [v2], parameters: *v2Listing, responses: *v2Listed}
  /v2/triggers/{id}:
    servers: *cit
    parameters: [{$ref: "#/components/parameters/ID"}]
    get:
      operationId: v2Get
      tags: [v2]
      summary: A trigger
      parameters: [{$ref: "#/components/parameters/Extended"}, {$ref: "#/components/parameters/IfNoneMatch"}, {$ref: "#/components/parameters/Prefer"}]
      responses:
        "200": {$ref: "#/components/responses/V2Status"}
        "304": {$ref: "#/components/responses/Unchanged"}
        default: {$ref: "#/components/responses/Refusal"}
    post:
      operationId: v2Change
      tags: [v2]
      summary: Cancel, start or modify a trigger
      parameters: [{$ref: "#/components/parameters/Prefer"}]
      requestBody:
        required: true
        content:
          application/cdni; ptype=ci-trigger.v2: {schema: {$ref: "#/components/schemas/V2Change"}}
          application/json: {schema: {$ref: "#/components/schemas/V2Change"}}
      responses:
        "200": {$ref: "#/components/responses/V2Status"}
        "202": {$ref: "#/components/responses/V2Status"}
        "409": {$ref: "#/components/responses/Refusal"}
        default: {$ref: "#/components/responses/Refusal"}
    delete: {operationId: v2Delete, tags: [v2], summary: "Stop a trigger, and remove it", responses: *deleted}
  /v2/triggers/{id}/downstreams:
    servers: *cit
    parameters: [{$ref: "#/components/parameters/ID"}]
    get: {operationId: v2Progress, tags: [v2], summary: How far a trigger has come at each downstream, responses: *progress}
  /v2/triggers/{id}/tree:
    servers: *cit
    parameters: [{$ref: "#/components/parameters/ID"}]
    get: {operationId: v2Tree, tags: [v2], summary: "Every CDN below a trigger, to any depth", parameters: *treeLimits, responses: *tree}
  /purge:
    servers: *cit
    post:
      operationId: purge
      tags: [v2]
      summary: Create a v2 purge from a plain body
      description: "With Prefer: wait, it is 201 only if the trigger has ended well, 202 if that is still open, 502 if it has failed downstream, and 422 if tcdn has refused it."
      parameters: *creating
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/PlainPurge"}}
      responses:
        "201": {$ref: "#/components/responses/V2Status"}
        "202": {$ref: "#/components/responses/V2Status"}
        "422": *refusedPurge
        "502": {$ref: "#/components/responses/V2Status"}
        default: {$ref: "#/components/responses/Refusal"}
  /fci:
    servers: *cit
    get:
      operationId: getCapabilities
      tags: [transit]
      summary: What tcdn can do for the caller (RFC 8008)
      parameters: [{$ref: "#/components/parameters/IfNoneMatch"}]
      responses:
        "200": {description: The advertisement, content: {application/json: {schema: {$ref: "#/components/schemas/Advertisement"}}}}
        "304": {$ref: "#/components/responses/Unchanged"}
        default: {$ref: "#/components/responses/Refusal"}
  /ri:
    servers: *cit
    post:
      operationId: redirect
      tags: [transit]
      summary: Where to send a user agent (RFC 7975)
      requestBody:
        required: true
        content:
          application/cdni; ptype=redirection-request: &redirection {schema: {$ref: "#/components/schemas/RedirectionRequest"}}
          application/json: *redirection
      responses:
        "200":
          description: An answer, which may be used again as its scope and Cache-Control say
          content:
            application/cdni; ptype=redirection-response: &redirected {schema: {$ref: "#/components/schemas/RedirectionResponse"}}
        default:
          description: An error of the standard, or a problem if the caller is unknown or the interface is off
          content:
            application/cdni; ptype=redirection-response: *redirected
            application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}
  /li:
    servers: *cit
    get:
      operationId: getLogFeed
      tags: [transit]
      summary: The feed of the caller's logging files (RFC 7937)
      parameters: [{$ref: "#/components/parameters/IfNoneMatch"}]
      responses: &feed
        "200": {description: An Atom feed, content: {application/atom+xml: {}}}
        "304": {$ref: "#/components/responses/Unchanged"}
        default: {$ref: "#/components/responses/Refusal"}
  /li/archive/{page}:
    servers: *cit
    get:
      operationId: getLogArchive
      tags: [transit]
      summary: An older part of that feed, to which prev-archive leads
      parameters: [{$ref: "#/components/parameters/LogPage"}, {$ref: "#/components/parameters/IfNoneMatch"}]
      responses: *feed
  /li/files/{page}/{name}:
    servers: *cit
    get:
      operationId: getLogFile
      tags: [transit]
      summary: A logging file, to which an entry leads
      parameters: [{$ref: "#/components/parameters/LogPage"}, {$ref: "#/components/parameters/Name"}, {$ref: "#/components/parameters/IfNoneMatch"}]
      responses:
        "200": {description: "The file, compressed with gzip if that is accepted", content: {application/cdni; ptype=logging-file: {}}}
        "304": {$ref: "#/components/responses/Unchanged"}
        default: {$ref: "#/components/responses/Refusal"}

components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      description: |
        On the admin listener, admin.token or one of admin.tokens. A viewer may read, and ask for /api/explain. An operator may also act on
        triggers and downstreams. Only an admin may reload or take a backup. An upstream's own token reads that upstream's triggers alone.
        On the CI/T listener, an upstream's token or JWT, unless it shows a client certificate.

  parameters:
    ID: {name: id, in: path, required: true, schema: {type: string, format: uuid}}
    Name: {name: name, in: path, required: true, schema: {type: string}}
    Below: {name: below, in: query, description: The next of the page before, schema: {type: string, format: uuid}}
    Limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 500, default: 50}}
    Since:
      name: since
      in: query
      description: When a leg failed or, for a search or a backfill, when a trigger was accepted. It is a time of RFC 3339, seconds since 1970, or how long ago, such as 2h.
      schema: {type: string}
    Until: {name: until, in: query, description: As since, schema: {type: string}}
    Upstream: {name: upstream, in: query, schema: {type: string}}
    DryRun: {name: dry-run, in: query, description: Count and send nothing, schema: {type: boolean}}
    LogPage: {name: page, in: path, required: true, schema: {type: integer, minimum: 1}}
    Search:
      name: q
      in: query
      description: An ID, a label, or part of an item before or after rewriting. A whole URL also finds the patterns and regexes that select it.
      schema: {type: string}
    Extended: {name: status, in: query, description: "Adds a trigger's objects, or a collection's triggers", schema: {type: string, enum: [extended]}}
    IdempotencyKey: {name: Idempotency-Key, in: header, description: A repeat returns the first trigger, schema: {type: string, maxLength: 255}}
    CDNLoop: {name: CDN-Loop, in: header, description: "The CDNs that the request has passed (RFC 8586). A CDN that passes a trigger on should pass this on too, so that a ring ends.", schema: {type: string}}
    IfNoneMatch: {name: If-None-Match, in: header, schema: {type: string}}
    Prefer: {name: Prefer, in: header, description: "wait=N holds the answer for up to N seconds, until the trigger has finished", schema: {type: string}}

  responses:
    Refusal:
      description: Nothing was changed
      content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Unchanged: {description: The ETag still holds}
    Trigger:
      description: The trigger as it now stands
      content: {application/json: {schema: {$ref: "#/components/schemas/Trigger"}}}
    V1Status:
      description: The status
      headers: &located
        Location: {description: "With 201, the trigger's URL", schema: {type: string}}
        ETag: {schema: {type: string}}
      content:
        application/cdni; ptype=ci-trigger-status: {schema: {$ref: "#/components/schemas/V1Status"}}
        application/cdni; ptype=ci-trigger-status.v2: {schema: {$ref: "#/components/schemas/V1Status"}}
    V1Collection:
      description: A collection
      content: {application/cdni; ptype=ci-trigger-collection: {schema: {$ref: "#/components/schemas/V1Collection"}}}
    V2Status:
      description: The trigger. With 202, its downstreams have not yet followed the change.
      headers: *located
      content: {application/cdni; ptype=ci-trigger.v2: {schema: {$ref: "#/components/schemas/V2Status"}}}

  schemas:
    State: {type: string, enum: [pending, active, complete, processed, failed, cancelling, cancelled]}
    Time: {type: string, format: date-time}
    Strings: {type: array, items: {type: string}}
    Problem:
      type: object
      description: RFC 9457
      required: [title, status, detail]
      properties:
        title: {type: string}
        status: {type: integer}
        detail: {type: string}
        member: {type: string, description: The part of the body that is at fault}
        problems: {$ref: "#/components/schemas/Strings"}

    AnyObject: {type: object, additionalProperties: true}
    Advertisement:
      type: object
      required: [capabilities]
      properties:
        capabilities:
          type: array
          items:
            type: object
            required: [capability-type, capability-value]
            properties:
              capability-type: {type: string}
              capability-value: {description: Its form depends on the type}
              footprints: {type: array, items: {$ref: "#/components/schemas/AnyObject"}}

    RedirectionRequest:
      type: object
      description: It has either http or dns.
      required: [cdn-path]
      properties:
        http:
          type: object
          description: Each header is a further member, named cs-(name).
          additionalProperties: {type: string}
          required: [c-ip, cs-uri, cs-method, cs-version]
          properties: {c-ip: {type: string}, cs-uri: {type: string}, cs-method: {type: string}, cs-version: {type: string}}
        dns:
          type: object
          required: [resolver-ip, qtype, qclass, qname]
          properties:
            resolver-ip: {type: string}
            c-subnet: {type: string}
            qtype: {type: string, enum: [A, AAAA]}
            qclass: {type: string}
            qname: {type: string}
            dns-only: {type: boolean}
        cdn-path: {$ref: "#/components/schemas/Strings"}
        max-hops: {type: integer}
    RedirectionResponse:
      type: object
      properties:
        http:
          type: object
          description: Each other header is a further member, named sc-(name).
          required: [sc-status, sc-version, sc-reason, cs-uri, sc-(location)]
          properties: {sc-status: {type: integer}, sc-version: {type: string}, sc-reason: {type: string}, cs-uri: {type: string}, sc-(location): {type: string}}
        dns:
          type: object
          required: [rcode, name, ttl]
          properties:
            rcode: {type: integer}
            name: {type: string}
            a: {$ref: "#/components/schemas/Strings"}
            aaaa: {$ref: "#/components/schemas/Strings"}
            cname: {$ref: "#/components/schemas/Strings"}
            ttl: {type: integer}
        scope: {type: object, properties: {iprange: {$ref: "#/components/schemas/Strings"}}}
        error: {type: object, required: [error-code], properties: {error-code: {type: integer}, reason: {type: string}}}
        cdn-path: {$ref: "#/components/schemas/Strings"}

    Overview:
      type: object
      required: [pid, now, verdict, upstreams, downstreams]
      properties:
        pid: {type: string}
        now: {$ref: "#/components/schemas/Time"}
        verdict:
          type: object
          description: The console's top line. Its tone is the worst of its findings'.
          required: [tone, findings]
          properties:
            tone: {$ref: "#/components/schemas/Tone"}
            findings: {type: array, items: {$ref: "#/components/schemas/Finding"}}
        upstreams: {type: array, items: {$ref: "#/components/schemas/Upstream"}}
        downstreams: {type: array, items: {$ref: "#/components/schemas/Downstream"}}
        store:
          type: object
          required: [bytes, receipts, writable]
          properties:
            bytes: {type: integer}
            quota: {type: integer}
            receipts: {type: integer, description: The bytes that receipts take}
            writable: {type: boolean}
        reload: {$ref: "#/components/schemas/Reload"}
        replicas: {$ref: "#/components/schemas/Replicas"}
        you: {type: object, properties: {name: {type: string}, role: {type: string, enum: [tenant, viewer, operator, admin]}}}
    Tone:
      type: string
      description: "good: nothing is open, failed or owed. idle: a neutral remark. busy: work is under way. held: it is late, paused or being sent again. bad: it has failed or is held up."
      enum: [good, idle, busy, held, bad]
    Finding: {type: object, required: [tone, words], properties: {tone: {$ref: "#/components/schemas/Tone"}, words: {type: string}}}
    Dismissed: {type: object, required: [count, dry-run], properties: {count: {type: integer}, dry-run: {type: boolean}}}
    Settlement:
      type: object
      description: What has become of a failure, or can. A tenant is shown none of it.
      properties:
        failed-at: {type: string, description: "Present until it is retried or dismissed, with the downstream to name in a dismissal"}
        given-up: {type: boolean, description: It goes again by itself when the downstream is back}
        no-retry: {type: string, description: Why it cannot be retried}
        dismissed: {$ref: "#/components/schemas/Dismissal"}
    Reload:
      type: object
      required: [at, refused, problems]
      properties:
        at: {$ref: "#/components/schemas/Time"}
        refused: {type: boolean}
        problems: {$ref: "#/components/schemas/Strings"}
        replicas: {$ref: "#/components/schemas/Replicas"}
    Replicas:
      type: array
      description: Those that are running. On a file there is one, with the ID 0.
      items:
        type: object
        required: [id, name, version, digest, condition]
        properties:
          id: {type: integer}
          name: {type: string}
          version: {type: string}
          digest: {type: string, description: "Of its config, stored customers included"}
          condition: {type: string, description: The rest in words}
          this: {type: boolean, description: It is the one that answers}
          behind: {type: boolean, description: A newer config has been put in force at another}
          silent: {type: boolean, description: It has yet to say how the last reload or change has gone}
          working: {type: boolean, description: It is putting one in force}
          refused: {type: string, description: Why it has kept its old config}
          stuck: {type: boolean, description: It takes no change of customers until its files are mended}
          left-out: {$ref: "#/components/schemas/Strings"}
    Entries:
      type: object
      description: What an included file has. tcdn schema --included describes the keys.
      properties:
        upstreams: {type: array, items: {$ref: "#/components/schemas/AnyObject"}}
        downstreams: {type: array, items: {$ref: "#/components/schemas/AnyObject"}}
        accounts: {type: array, items: {$ref: "#/components/schemas/AnyObject"}}
    Customers:
      type: object
      required: [customers]
      properties:
        customers:
          type: array
          items:
            type: object
            required: [name, etag, changed, by, upstreams, downstreams, hosts]
            properties:
              name: {type: string}
              etag: {type: string}
              changed: {$ref: "#/components/schemas/Time"}
              by: {type: string}
              upstreams: {$ref: "#/components/schemas/Strings"}
              downstreams: {$ref: "#/components/schemas/Strings"}
              hosts: {$ref: "#/components/schemas/Strings"}
              left-out: {$ref: "#/components/schemas/Strings"}
    Changed:
      type: object
      required: [name, result, differences, warnings]
      properties:
        name: {type: string}
        result: {type: string, enum: [created, changed, unchanged, removed]}
        dry-run: {type: boolean}
        etag: {type: string, description: That of the customer as it is stored now}
        differences: {type: array, items: {type: object, required: [key], properties: {key: {type: string}, was: {type: string}, is: {type: string}}}}
        warnings: {$ref: "#/components/schemas/Strings"}
        token: {type: string}
        replicas: {$ref: "#/components/schemas/Replicas"}
    Usage:
      type: object
      required: [usage]
      properties:
        usage:
          type: array
          items:
            type: object
            required: [day, upstream, downstream, triggers, items, requests]
            properties:
              day: {type: string, format: date}
              upstream: {type: string}
              downstream: {type: string}
              triggers: {type: integer}
              items: {type: integer}
              requests: {type: integer}
    Counts: {type: object, additionalProperties: {type: integer}}
    Replay:
      type: object
      required: [id, kind, downstream, dry-run, state, selected, created, skipped, open, finished]
      properties:
        id: {type: string, format: uuid}
        kind: {type: string, enum: [retry, backfill]}
        downstream: {type: string}
        upstream: {type: string}
        by: {type: string}
        dry-run: {type: boolean}
        started: {$ref: "#/components/schemas/Time"}
        state: {type: string, enum: [selecting, sending, done, stopped]}
        error: {type: string}
        horizon: {type: string, format: date-time, description: "Present if it was asked of a time before the oldest receipt. Triggers from before this time are missing."}
        left-owed: {type: integer, description: How many failed purges it has had to pass over}
        selected: {type: integer, description: How many it is to send}
        examples: {$ref: "#/components/schemas/Strings"}
        created: {type: integer, description: How many new triggers it has made}
        skipped: {$ref: "#/components/schemas/Counts"}
        open: {type: integer, description: How many of those have not been seen to finish}
        finished: {$ref: "#/components/schemas/Counts"}
    Replays: {type: object, required: [replays], properties: {replays: {type: array, items: {$ref: "#/components/schemas/Replay"}}}}
    Failures:
      type: object
      required: [count, partial, causes]
      properties:
        count: {type: integer}
        partial: {type: boolean, description: Not all were sorted by cause. The rest of each downstream's have an empty cause.}
        causes:
          type: array
          items:
            type: object
            required: [downstream, cause, code, description, count]
            properties:
              downstream: {type: string}
              cause: {type: string, description: What selects them in a search or a retry}
              code: {type: string}
              description: {type: string}
              example: {type: string, format: uuid}
              count: {type: integer}
              given-up: {type: integer, description: How many go again by themselves when the downstream is back}
              stuck: {type: integer, description: How many cannot be retried}
              no-retry: {type: string, description: Why the newest of those cannot}
              upstreams: {type: integer}
              first: {$ref: "#/components/schemas/Time"}
              last: {$ref: "#/components/schemas/Time"}
    History:
      type: object
      required: [samples]
      properties:
        samples:
          type: array
          items:
            type: object
            description: Legs that are open, and that have ended since the sample before. The percentiles are in seconds.
            required: [at, open, finished, failed]
            properties:
              at: {$ref: "#/components/schemas/Time"}
              open: {type: integer}
              finished: {type: integer}
              failed: {type: integer}
              p50: {type: number}
              p95: {type: number}
    Audit:
      type: object
      required: [entries]
      properties:
        next: {type: string, format: uuid}
        entries:
          type: array
          items:
            type: object
            required: [at, who, action]
            properties:
              at: {$ref: "#/components/schemas/Time"}
              who: {type: string}
              from: {type: string}
              action: {type: string, enum: [pause, resume, retry, backfill, stop, dismiss, cancel, reload, backup, purge, apply-customer, remove-customer, rotate-token, retire-tokens]}
              target: {type: string}
              detail: {type: string}
    PlainPurge:
      type: object
      additionalProperties: false
      properties:
        urls: {$ref: "#/components/schemas/Strings"}
        prefixes: {$ref: "#/components/schemas/Strings"}
        hosts: {$ref: "#/components/schemas/Strings"}
        tags: {$ref: "#/components/schemas/Strings"}
        labels: {$ref: "#/components/schemas/Strings"}
        priority: {type: integer, minimum: -100, maximum: 100}
        literal: {type: boolean, description: "Take a * in a URL, or a comma in a tag, as a part of its name"}
        takedown: {type: boolean, description: "Purge each URL urgently with every query, and complete only once no edge serves it"}
    Peer:
      type: object
      required: [name, pid, backlog, failed, health, total]
      properties:
        name: {type: string}
        pid: {type: string}
        backlog: {type: integer, description: "An upstream's open triggers, or a downstream's open legs"}
        oldest: {type: string, format: date-time, description: When the first of them was accepted}
        failed: {type: integer, description: "An upstream's triggers, or a downstream's legs, whose failure has been neither retried nor dismissed"}
        health: {$ref: "#/components/schemas/Finding"}
        total: {type: integer, description: "Triggers accepted, or legs finished, since tcdn started"}
    Upstream:
      allOf:
        - {$ref: "#/components/schemas/Peer"}
        - {type: object, required: [hosts], properties: {hosts: {$ref: "#/components/schemas/Strings"}, daily-items: {type: integer}, items-today: {type: integer}}}
    Downstream:
      allOf:
        - {$ref: "#/components/schemas/Peer"}
        - type: object
          required: [kind, breaker]
          properties:
            kind: {type: string}
            after: {$ref: "#/components/schemas/Strings"}
            breaker: {type: string, enum: [closed, half-open, open]}
            shut-until: {type: string, format: date-time, description: When it is next tried}
            paused-since: {$ref: "#/components/schemas/Time"}
            trouble: {type: string, description: Why the last request to it failed}
    Item:
      type: object
      required: [kind, text]
      properties:
        kind: {type: string, description: "url, pattern, regex, ccid, list, or a spec type that tcdn does not know"}
        metadata: {type: boolean}
        text: {type: string}
    Items:
      type: object
      required: [first, count]
      properties:
        first: {type: array, items: {$ref: "#/components/schemas/Item"}}
        count: {type: integer}
    Mapping:
      type: object
      required: [before, after]
      properties:
        before: {$ref: "#/components/schemas/Item"}
        after: {$ref: "#/components/schemas/Item"}
        rule: {type: string, description: "In a dry run, the rewrite rule that applies"}
    Fault:
      type: object
      description: An error. With no items, it applies to the whole leg or trigger.
      required: [code, cdn, description, items]
      properties:
        code: {type: string}
        cdn: {type: string, description: The PID of the CDN at which it arose}
        description: {type: string}
        items: {$ref: "#/components/schemas/Items"}
    Widenings:
      type: array
      description: Where more was acted on than was asked, as an operator has allowed
      items:
        type: object
        required: [cdn-id, description]
        properties: {cdn-id: {type: string}, description: {type: string}}
    Verification:
      type: object
      description: The reads with which a purge was checked, one for each URL of a sample at each edge
      required: [fresh, stale, unknown]
      properties: {fresh: {type: integer}, stale: {type: integer}, unknown: {type: integer}, gone: {type: integer, description: "The answers of 404, 410 and 451 in a takedown"}}
    Faults: {type: array, items: {$ref: "#/components/schemas/Fault"}}
    Standing:
      type: object
      required: [name, pid, state]
      properties:
        name: {type: string, description: "The downstream, or empty for tcdn's own reading of object lists"}
        pid: {type: string}
        state: {$ref: "#/components/schemas/State"}
        waiting: {type: string, description: What an open leg is waiting for}
        skipped: {type: string, description: "Why it was sent nothing, if that is so"}
        joined: {type: string, description: "Present if it is not sent, since the same trigger has come by another way"}
        joined-trigger: {type: string, format: uuid, description: That trigger. A tenant is not told it.}
        took: {type: number, description: Seconds from the trigger's creation to the leg's end}
        caveat: {type: string, description: Why a processed leg is not confirmed}
        part-items: {type: integer, description: "The items of a share that goes in parts; for one leg, those of that part"}
        part-items-done: {type: integer, description: Those of them that have finished}
        verified: {$ref: "#/components/schemas/Verification"}
    Progress:
      type: object
      required: [downstreams]
      properties:
        downstreams: {type: array, items: {$ref: "#/components/schemas/Standing"}}
    Tree:
      type: object
      description: How far a trigger has come at one CDN, and at those below it
      required: [pid, state, seconds]
      properties:
        name: {type: string, description: What the CDN above calls it}
        pid: {type: string}
        state: {$ref: "#/components/schemas/State"}
        seconds: {type: number, description: "How long it took or has been open, since the CDN above accepted the trigger"}
        reason: {type: string, description: "What it waits for, why it is not confirmed, or why it was sent nothing"}
        skipped: {type: boolean, description: "It was sent nothing, since it is in cdn-path"}
        joined: {type: boolean, description: The same trigger reaches it by another way}
        merged: {type: boolean, description: "It was sent several triggers as one, and what is below it concerns them all"}
        errors:
          type: array
          description: The first five of those that are not shown further down
          items: {type: object, required: [code, cdn, description], properties: {code: {type: string}, cdn: {type: string}, description: {type: string}}}
        more-errors: {type: integer}
        unseen: {type: string, description: Why CDNs may be missing from its downstreams}
        partial: {type: boolean, description: It or a CDN below it has unseen}
        downstreams: {type: array, items: {$ref: "#/components/schemas/Tree"}}
    Reach:
      type: object
      properties:
        next: {type: string, format: uuid, description: Present if there are older triggers to look at}
        searched: {type: integer, description: How many triggers this request has read}
        reached: {$ref: "#/components/schemas/Time"}
        horizon: {type: string, format: date-time, description: Earlier triggers may have left no receipt. Absent if none is missing}
        before-horizon: {type: boolean, description: Since or until has asked for a time before the horizon}
    Page:
      allOf:
        - {$ref: "#/components/schemas/Reach"}
        - type: object
          required: [triggers]
          properties:
            triggers: {type: array, items: {$ref: "#/components/schemas/Summary"}}
    PurgeState: {type: string, enum: [complete, processed, pending, active, unpurged, cancelled, failed]}
    Purged:
      allOf:
        - {$ref: "#/components/schemas/Reach"}
        - type: object
          required: [url, text, downstreams, found]
          properties:
            url: {type: string}
            state: {$ref: "#/components/schemas/PurgeState"}
            text: {type: string, description: The answer in a sentence}
            maybe: {$ref: "#/components/schemas/Summary"}
            found: {type: array, items: {type: string, format: uuid}}
            downstreams:
              type: array
              items:
                type: object
                required: [name, state]
                properties:
                  name: {type: string}
                  state: {$ref: "#/components/schemas/PurgeState"}
                  at: {$ref: "#/components/schemas/Time"}
                  trigger: {type: string, format: uuid}
                  upstream: {type: string}
                  action: {type: string}
                  retry: {type: boolean}
                  item: {$ref: "#/components/schemas/Item"}
                  remarks: {$ref: "#/components/schemas/Strings"}
    Receipt:
      allOf:
        - {$ref: "#/components/schemas/Account"}
        - type: object
          required: [issued-by, issued, retries]
          properties:
            issued-by: {type: string}
            issued: {$ref: "#/components/schemas/Time"}
            retries: {type: array, items: {$ref: "#/components/schemas/Account"}}
    Dismissal:
      type: object
      required: [at, by, note]
      properties: {at: {$ref: "#/components/schemas/Time"}, by: {type: string}, note: {type: string}}
    Account:
      type: object
      required: [id, action, takedown, state, upstream, upstream-pid, created, history, items, errors, legs, readings]
      properties:
        id: {type: string, format: uuid}
        action: {type: string}
        takedown: {type: boolean}
        state: {$ref: "#/components/schemas/State"}
        upstream: {type: string}
        upstream-pid: {type: string}
        operator: {type: string, description: Who has sent it on the upstream's behalf}
        cdn-path: {$ref: "#/components/schemas/Strings"}
        labels: {$ref: "#/components/schemas/Strings"}
        extensions: {$ref: "#/components/schemas/Strings"}
        retry-of: {type: string, format: uuid}
        created: {$ref: "#/components/schemas/Time"}
        history: {type: array, items: {$ref: "#/components/schemas/Event"}}
        ended: {$ref: "#/components/schemas/Time"}
        items: {type: array, items: {$ref: "#/components/schemas/Item"}}
        listed: {$ref: "#/components/schemas/Strings"}
        errors: {$ref: "#/components/schemas/Faults"}
        dismissed: {$ref: "#/components/schemas/Dismissal"}
        legs:
          type: array
          items:
            allOf:
              - {$ref: "#/components/schemas/Standing"}
              - type: object
                required: [errors]
                properties:
                  taken: {$ref: "#/components/schemas/Time"}
                  ended: {$ref: "#/components/schemas/Time"}
                  widened: {$ref: "#/components/schemas/Widenings"}
                  errors: {$ref: "#/components/schemas/Faults"}
                  retry: {type: string, format: uuid}
                  dismissed: {$ref: "#/components/schemas/Dismissal"}
        readings:
          type: array
          description: What each edge has answered for each URL of a takedown
          items:
            type: object
            required: [downstream, url, edge, at]
            properties:
              downstream: {type: string}
              url: {type: string}
              edge: {type: string}
              status: {type: integer, description: Absent if there was no answer}
              note: {type: string}
              at: {$ref: "#/components/schemas/Time"}
    Summary:
      type: object
      required: [id, upstream, action, state, created, modified, item, count, downstreams]
      properties:
        id: {type: string, format: uuid}
        upstream: {type: string}
        action: {type: string}
        state: {$ref: "#/components/schemas/State"}
        created: {$ref: "#/components/schemas/Time"}
        modified: {$ref: "#/components/schemas/Time"}
        retry-of: {type: string, format: uuid}
        backfill: {type: boolean}
        takedown: {type: boolean}
        gone: {type: boolean, description: "It has expired or was deleted, so its upstream can no longer read it"}
        match: {type: string, enum: [covers, lists, may-cover, misses], description: How the item bears on a URL that was searched for}
        priority: {type: integer}
        item: {$ref: "#/components/schemas/Item"}
        count: {type: integer, description: How many items it has}
        downstreams: {type: array, items: {$ref: "#/components/schemas/Standing"}}
    Trigger:
      allOf:
        - {$ref: "#/components/schemas/Summary"}
        - {$ref: "#/components/schemas/Settlement"}
        - type: object
          required: [dialect, items, errors, legs, timeline, can-cancel]
          properties:
            dialect: {type: string}
            cdn-path: {$ref: "#/components/schemas/Strings"}
            labels: {$ref: "#/components/schemas/Strings"}
            extensions: {$ref: "#/components/schemas/Strings"}
            items: {$ref: "#/components/schemas/Items"}
            errors: {$ref: "#/components/schemas/Faults"}
            legs: {type: array, items: {$ref: "#/components/schemas/Leg"}}
            timeline: {type: array, items: {$ref: "#/components/schemas/Event"}}
            can-cancel: {type: boolean}
            callback-owed: {type: boolean}
            joiners: {type: array, description: "The triggers that have come by other ways, and still want its work", items: {type: string, format: uuid}}
    Leg:
      allOf:
        - {$ref: "#/components/schemas/Standing"}
        - {$ref: "#/components/schemas/Settlement"}
        - type: object
          required: [index, items, errors, can-retry]
          properties:
            index: {type: integer}
            location: {type: string, description: Its resource at the downstream}
            replaced: {type: boolean, description: A modification has put another leg in its place}
            batch: {type: integer, description: How many legs were sent as one}
            objects: {type: integer, description: How many objects the downstream has acted on}
            items:
              type: object
              required: [first, count]
              properties:
                first: {type: array, items: {$ref: "#/components/schemas/Mapping"}}
                count: {type: integer}
            errors: {$ref: "#/components/schemas/Faults"}
            widened: {$ref: "#/components/schemas/Widenings"}
            retry: {type: string, format: uuid, description: The trigger that last retried it}
            can-retry: {type: boolean}
    Event:
      type: object
      required: [at, kind, text]
      properties:
        at: {$ref: "#/components/schemas/Time"}
        until: {$ref: "#/components/schemas/Time"}
        leg: {type: integer}
        kind: {type: string, enum: [accepted, modified, stopped, ready, joined, setback, taken, finished]}
        text: {type: string}
    Explanation:
      type: object
      required: [upstream, action, errors, downstreams]
      properties:
        upstream: {type: string}
        action: {type: string}
        errors: {$ref: "#/components/schemas/Faults"}
        downstreams: {type: array, items: {$ref: "#/components/schemas/Share"}}
        lists: {type: array, items: {$ref: "#/components/schemas/ListSummary"}}
        lists-omitted: {type: integer, description: How many more lists were read than are shown}
    ListSummary:
      type: object
      required: [url, urls, groups]
      properties:
        url: {type: string}
        urls: {type: integer}
        live: {type: string, description: Why it names only some of its content}
        groups:
          type: array
          items:
            type: object
            required: [urls, first]
            properties:
              rendition: {type: string}
              skipped: {type: string, description: Why these references name nothing to act on}
              urls: {type: integer}
              first: {type: string}
    Share:
      type: object
      required: [name, pid, kind, requests, errors, not-served]
      properties:
        name: {type: string}
        pid: {type: string}
        kind: {type: string}
        skipped: {type: string, description: "Why it would get nothing, where that is no error"}
        after: {$ref: "#/components/schemas/Strings"}
        requests: {type: array, items: {$ref: "#/components/schemas/Request"}}
        errors: {$ref: "#/components/schemas/Faults"}
        widened: {$ref: "#/components/schemas/Widenings"}
        not-served: {type: array, items: {$ref: "#/components/schemas/Item"}}
        abridged:
          type: object
          description: Set if the share is too large to show. Its lists then have only their starts, and these are the full counts.
          required: [requests, items, widened, not-served]
          properties:
            requests: {type: integer}
            items: {type: integer, description: Those of all the requests}
            widened: {type: integer}
            not-served: {type: integer}
    Request:
      type: object
      required: [cdn-path, items, body]
      properties:
        cdn-path: {$ref: "#/components/schemas/Strings"}
        items: {type: array, items: {$ref: "#/components/schemas/Mapping"}}
        body: {type: string, description: "The request as it would be posted, or empty for a cache or a vendor, or where an abridged share has no room for it"}

    Action: {type: string, description: "purge, invalidate or preposition; with another, the trigger is created and failed"}
    Match:
      type: object
      properties:
        pattern: {type: string}
        regex: {type: string}
        case-sensitive: {type: boolean, description: False if absent}
        match-query-string: {type: boolean, description: False if absent}
    V1Selection:
      type: object
      properties:
        content.urls: {$ref: "#/components/schemas/Strings"}
        content.ccid: {$ref: "#/components/schemas/Strings"}
        content.patterns: {type: array, items: {$ref: "#/components/schemas/Match"}}
        content.regexs: {type: array, items: {$ref: "#/components/schemas/Match"}}
        content.playlists:
          type: array
          items: {type: object, required: [playlist, media-protocol], properties: {playlist: {type: string}, media-protocol: {type: string}}}
        extensions: {type: array, description: Only in trigger.v2 and errors.v2, items: {$ref: "#/components/schemas/V2Extension"}}
        metadata.urls: {$ref: "#/components/schemas/Strings"}
        metadata.patterns: {type: array, items: {$ref: "#/components/schemas/Match"}}
    V1Trigger:
      allOf:
        - {$ref: "#/components/schemas/V1Selection"}
        - {type: object, required: [type], properties: {type: {$ref: "#/components/schemas/Action"}}}
    V1Command:
      type: object
      description: It has one of trigger, trigger.v2 (the trigger extensions) and cancel.
      required: [cdn-path]
      properties:
        trigger: {$ref: "#/components/schemas/V1Trigger"}
        trigger.v2: {$ref: "#/components/schemas/V1Trigger"}
        cancel: {$ref: "#/components/schemas/Strings"}
        cdn-path: {$ref: "#/components/schemas/Strings"}
    Error:
      type: object
      required: [error]
      properties:
        error: {type: string}
        description: {type: string}
        cdn-id: {type: string, description: The PID of the CDN at which it arose}
        cdn: {type: string, description: The name of cdn-id in errors.v2}
    Joins:
      type: object
      description: |
        It lets the top of a diamond add up ways that each know a part of the outcome. Only a trigger that has come from
        another tcdn has it. Each word stands for the work of one trigger at one CDN.
      properties:
        covers: {type: array, items: {type: string}, description: The work whose outcome this status includes}
        relies-on: {type: array, items: {type: string}, description: "The work that the trigger has joined, and has not waited for"}
        else-complete: {type: boolean, description: The state is processed for that reason alone}
        proved: {type: boolean, description: "It is a takedown, and every edge that it covers has shown that the URLs are gone"}
    V1Status:
      type: object
      required: [status, ctime, mtime]
      properties:
        status: {$ref: "#/components/schemas/State"}
        ctime: {type: integer}
        mtime: {type: integer}
        etime: {type: integer}
        tcdn-widened: {$ref: "#/components/schemas/Widenings"}
        tcdn-verified: {$ref: "#/components/schemas/Verification"}
        tcdn-joins: {$ref: "#/components/schemas/Joins"}
        tcdn-reason: {type: string, description: "What v2 has as state-reason. Only a trigger that has come from another tcdn has it."}
        trigger: {$ref: "#/components/schemas/V1Trigger"}
        trigger.v2: {$ref: "#/components/schemas/V1Trigger"}
        errors: &v1Errors {type: array, items: {allOf: [{$ref: "#/components/schemas/Error"}, {$ref: "#/components/schemas/V1Selection"}]}}
        errors.v2: *v1Errors
    V1Collection:
      type: object
      required: [triggers, staleresourcetime]
      properties:
        triggers: {$ref: "#/components/schemas/Strings"}
        staleresourcetime: {type: integer}
        cdn-id: {type: string}
        coll-all: {type: string}
        coll-pending: {type: string}
        coll-active: {type: string}
        coll-complete: {type: string}
        coll-failed: {type: string}
    V2Spec:
      description: The first form is v2's, and the second that of the Open Caching API. A status has the one that the request had.
      oneOf:
        - type: object
          required: [trigger-subject, cit-spec-type, cit-spec-value]
          properties:
            trigger-subject: &subject {type: string, description: content or metadata}
            cit-spec-type: &specType {type: string, description: "urls, ccids, uri-pattern-match, uri-regex-match or content-objectlist"}
            cit-spec-value: {$ref: "#/components/schemas/V2SpecValue"}
        - type: object
          required: [trigger-subject, generic-trigger-spec-type, generic-trigger-spec-value]
          properties:
            trigger-subject: *subject
            generic-trigger-spec-type: *specType
            generic-trigger-spec-value: {$ref: "#/components/schemas/V2SpecValue"}
    V2SpecValue:
      allOf:
        - {$ref: "#/components/schemas/Match"}
        - type: object
          properties:
            urls: {$ref: "#/components/schemas/Strings"}
            ccids: {$ref: "#/components/schemas/Strings"}
            objects: {type: array, items: {$ref: "#/components/schemas/V2Object"}}
            url-type: {type: string, description: "published, which it is if absent, or private"}
    V2Object:
      type: object
      properties:
        href: {type: string}
        type: {type: string, description: "For a list: hls, dash, mss, json or text"}
        size: {type: integer}
        labels: {$ref: "#/components/schemas/Strings"}
    V2Extension:
      allOf:
        - oneOf:
            - type: object
              required: [cit-extension-type, cit-extension-value]
              properties:
                cit-extension-type: {type: string}
                cit-extension-value: {$ref: "#/components/schemas/AnyObject"}
            - type: object
              required: [generic-trigger-extension-type, generic-trigger-extension-value]
              properties:
                generic-trigger-extension-type: {type: string}
                generic-trigger-extension-value: {$ref: "#/components/schemas/AnyObject"}
        - type: object
          properties:
            mandatory-to-enforce: {type: boolean}
            safe-to-redistribute: {type: boolean}
            incomprehensible: {type: boolean}
    V2Change:
      type: object
      properties:
        state: {$ref: "#/components/schemas/State"}
        specs: {type: array, minItems: 1, items: {$ref: "#/components/schemas/V2Spec"}}
        extensions: {type: array, items: {$ref: "#/components/schemas/V2Extension"}}
        labels: {$ref: "#/components/schemas/Strings"}
    V2Trigger:
      allOf:
        - {$ref: "#/components/schemas/V2Change"}
        - type: object
          required: [action, specs]
          properties:
            action: {$ref: "#/components/schemas/Action"}
            cdn-path: {$ref: "#/components/schemas/Strings"}
    V2Status:
      allOf:
        - {$ref: "#/components/schemas/V2Trigger"}
        - type: object
          required: [state, ctime, mtime]
          properties:
            state-reason: {type: string, description: Who is holding it up}
            ctime: {type: integer}
            mtime: {type: integer}
            etime: {type: integer}
            tcdn-widened: {$ref: "#/components/schemas/Widenings"}
            tcdn-verified: {$ref: "#/components/schemas/Verification"}
            tcdn-joins: {$ref: "#/components/schemas/Joins"}
            total-objects-count: {type: integer}
            total-objects-size: {type: integer}
            total-nodes-count: {type: integer}
            objects: {type: array, items: {$ref: "#/components/schemas/V2Object"}}
            errors:
              type: array
              items:
                allOf:
                  - {$ref: "#/components/schemas/Error"}
                  - type: object
                    properties:
                      specs: {type: array, items: {$ref: "#/components/schemas/V2Spec"}}
                      extensions: {type: array, items: {$ref: "#/components/schemas/V2Extension"}}
                      objects: {type: array, items: {$ref: "#/components/schemas/V2Object"}}
    V2Filter:
      type: object
      properties:
        filter-type: {type: string, enum: [state, label]}
        filter-value: {type: string}
    V2Index:
      type: object
      required: [collections, staleresourcetime, cdn-id]
      properties:
        cdn-id: {type: string}
        staleresourcetime: {type: integer}
        collections:
          type: array
          items:
            allOf:
              - {$ref: "#/components/schemas/V2Filter"}
              - {type: object, required: [collection-uri], properties: {collection-uri: {type: string}}}
    V2Collection:
      allOf:
        - {$ref: "#/components/schemas/V2Filter"}
        - type: object
          required: [trigger-urls]
          properties:
            trigger-urls: {$ref: "#/components/schemas/Strings"}
            staleresourcetime: {type: integer}
            trigger-objects: {type: array, items: {$ref: "#/components/schemas/AnyObject"}}
