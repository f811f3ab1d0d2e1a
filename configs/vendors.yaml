# One trigger reaches a shield of our own, then four vendors and a script.
# "tcdn check --probe" tries every credential, and purges nothing.
pid: AS64500:0
admin: {listen: 127.0.0.1:8008}

# The CMS's purge plugin is pointed here, in place of a Varnish.
purge: {listen: 127.0.0.1:8009}

upstreams:
  - name: cms
    pid: AS64496:1
    hosts: [www.example.com]
    purge-from: [127.0.0.1]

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
    after: [shield]

  - name: fastly
    pid: AS64501:0
    kind: fastly
    service: ExampleServiceID
    token: ${FASTLY_TOKEN}
    after: [shield]
    repeat-after: 2s # Its own shields may be purged after its edges.

  - name: cloudflare
    pid: AS64502:0
    kind: cloudflare
    zone: ExampleZoneID
    token: ${CLOUDFLARE_TOKEN}
    after: [shield]
    widen: prefix # /img/*.jpg may purge all of /img/.
    assume-case: true
    limits:
      broad: {count: 10, per: 1s, burst: 50} # A paid plan allows more.

  - name: cloudfront
    pid: AS64503:0
    kind: cloudfront
    distribution: EXAMPLEID
    hosts: [www.example.com]
    access-key-id: ${AWS_ACCESS_KEY_ID}
    secret-access-key: ${AWS_SECRET_ACCESS_KEY}
    after: [shield]

  - name: akamai
    pid: AS64504:0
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
