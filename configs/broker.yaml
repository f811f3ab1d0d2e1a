# A broker with two customers and three CDNs. docs/reference/configuration.md has every key.
pid: AS64500:0

# A proxy on this machine ends TLS, and forwards to tcdn.
listen: 127.0.0.1:8007
public-url: https://transit.example.net
admin: {listen: 127.0.0.1:8008, token: "${ADMIN_TOKEN}"}
store: {path: tcdn.db}

upstreams:
  - name: studio
    pid: AS64496:1
    token: ${STUDIO_TOKEN}
    # What it owns. A trigger that names anything else fails whole.
    hosts: [www.example.com, "*.img.example.com"]
    # The two share downstreams, so each says which CCIDs are its own.
    ccids: [studio-]
  - name: news
    pid: AS64497:1
    token: ${NEWS_TOKEN}
    hosts: [news.example.org]
    ccids: [news-]

downstreams:
  - name: shield
    pid: AS64500:1
    kind: cit-v2
    url: http://shield.internal.example.net/triggers
    secured-by: a WireGuard tunnel
    # In a storm, legs that are waiting go as one trigger.
    merge: true

  - name: east
    pid: AS64501:0
    kind: cit-v2
    url: https://east.example.org/triggers
    token: ${EAST_TOKEN}
    # east fills from the shield, so it is purged after it.
    after: [shield]
    # It is sent regexes only once this says what it matches them against.
    regex-on: url
    rewrite:
      - {from: www.example.com/video/, to: v.east.example.org/studio/}
      - {from: news.example.org, to: v.east.example.org/news/}

  - name: west
    pid: AS64502:0
    kind: cit-v1
    url: https://west.example.net/cdni/triggers
    token: ${WEST_TOKEN}
    after: [shield]
    # It serves one site only, and is slow.
    hosts: [www.example.com]
    poll: 5s
    timeout: 30s
    give-up-after: 6h
    breaker: {failures: 3, open-for: 1m}
