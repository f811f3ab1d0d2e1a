# One of several replicas behind a load balancer. Each has this same file.
pid: AS64500:0
listen: 0.0.0.0:8007
secured-by: the load balancer, which ends TLS
# Every replica gives a trigger the same URL.
public-url: https://transit.example.net
admin:
  listen: 0.0.0.0:8008
  token: ${ADMIN_TOKEN}
  tokens:
    - {name: prometheus, role: viewer, token: "${METRICS_TOKEN}"}
store:
  postgres: ${DATABASE_URL}

upstreams:
  - name: studio
    pid: AS64496:1
    token: ${STUDIO_TOKEN}
    hosts: [www.example.com]

downstreams:
  - name: east
    pid: AS64501:0
    kind: cit-v2
    url: https://east.example.org/triggers
    token: ${EAST_TOKEN}
