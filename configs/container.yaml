# For the image: mount it as /etc/tcdn/tcdn.yaml, and a volume at /data.
pid: AS64500:0
listen: 0.0.0.0:8007
secured-by: the ingress, which ends TLS
admin:
  listen: 0.0.0.0:8008
  token: ${ADMIN_TOKEN}
store: {path: /data/tcdn.db}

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
