# One trigger reaches a shield of our own, then nine vendors and a script.
# "tcdn check --probe" tries every credential, and purges nothing.
pid: AS64500:0
admin: {listen: 127.0.0.1:8008, token: "${ADMIN_TOKEN}"}

# The CMS's purge plugin is pointed here, in place of a Varnish.
purge: {listen: 127.0.0.1:8009}

upstreams:
  - name: cms
    pid: AS64496:1
    token: ${CMS_TOKEN}
    hosts: [www.example.com]
    purge-from: [127.0.0.1]

# A downstream that names an account takes its keys.
accounts:
  - name: our-cloudflare
    kind: cloudflare
    token: ${CLOUDFLARE_TOKEN}
    limits:
      broad: {count: 10, per: 1s, burst: 50} # A paid plan allows more.

downstreams:
  # Each node includes varnish/tcdn.vcl, and has TCDN_TOKEN in its environment.
  - name: shield
    pid: AS64500:1
    kind: varnish
    nodes: [http://10.0.0.1:6081, http://10.0.0.2:6081]
    token: ${VARNISH_TOKEN}
    verify: true # Each purge is read back through the nodes.

  # Each address of this name is a node, with the files in nginx/.
  - name: office
    pid: AS64500:2
    kind: nginx
    discover: http://caches.example.com:8080
    token: ${NGINX_TOKEN}
    after: [shield]

  - name: fastly
    kind: fastly
    service: ExampleServiceID
    token: ${FASTLY_TOKEN}
    after: [shield]
    repeat-after: 2s # Its own shields may be purged after its edges.

  - name: cloudflare
    account: our-cloudflare
    zone: ExampleZoneID
    variants: # Fonts and video that these pages fetch by CORS have copies of their own.
      - {header: Origin, values: ["https://www.example.com"]}
    after: [shield]
    widen: prefix # /img/*.jpg may purge all of /img/.
    assume-case: true

  # With no keys, each of the three clouds uses the machine's own identity.
  - name: cloudfront
    kind: cloudfront
    distribution: EXAMPLEID
    hosts: [www.example.com]
    after: [shield]

  - {name: cloud-cdn, kind: google-cloud-cdn, project: example, url-map: www, widen: path, after: [shield]}
  - {name: media-cdn, kind: google-media-cdn, project: example, service: www, after: [shield]}
  - {name: front-door, kind: azure-front-door, subscription: example-id, resource-group: web, profile: cdn, endpoint: www, after: [shield]}

  - {name: bunny, kind: bunny, zone: 1234, token: "${BUNNY_KEY}", after: [shield]}
  - {name: gcore, kind: gcore, resource: 1234, token: "${GCORE_TOKEN}", hosts: [www.example.com], after: [shield]}

  - name: akamai
    kind: akamai
    url: https://client-host.example.net # The host in the API client's credentials.
    client-token: ${AKAMAI_CLIENT_TOKEN}
    client-secret: ${AKAMAI_CLIENT_SECRET}
    access-token: ${AKAMAI_ACCESS_TOKEN}
    after: [shield]

  - name: search-index
    pid: AS64500:3
    kind: webhook
    url: https://search.example.com/hooks/purge
    secret: ${WEBHOOK_SECRET}
