# A transit CDN that also redirects viewers, signs their URLs anew, and hands logs back.
# docs/reference/signing.md shows how to make the three JWK sets.
pid: AS64500:0

# A proxy on this machine ends TLS, and forwards upstreams to one port and viewers to the other.
listen: 127.0.0.1:8007
public-url: https://transit.example.net
redirect: {listen: 127.0.0.1:8080, proxies: [127.0.0.1]}
logs: {keep: 14d}

upstreams:
  - name: studio
    pid: AS64496:1
    token: ${STUDIO_TOKEN}
    hosts: [www.example.com]
    # Only the films need a token.
    signing: {keys: studio.jwks, hosts: [www.example.com/films/]}

downstreams:
  # It is preferred, wherever its advertisement says that it delivers.
  - name: east
    pid: AS64501:0
    kind: cit-v2
    token: ${EAST_TOKEN}
    fci: https://cdni.east.example.org/fci
    redirection: https://cdni.east.example.org/ri
    logging: https://cdni.east.example.org/logs
    signing: east.jwks

  # Caches of our own take the rest.
  - name: rack
    pid: AS64500:1
    kind: trafficserver
    nodes: ["http://10.0.0.1:8080", "http://10.0.0.2:8080"]
    token: ${RACK_TOKEN}
    rewrite:
      - {from: www.example.com, to: rack.example.net/studio/}
    redirection: {direct: true, https: true}
    signing: rack.jwks
