# Mutual TLS on both sides. Paths are relative to this file.
pid: AS64500:0
listen: 0.0.0.0:8443
tls: {cert: tcdn.pem, key: tcdn.key, client-ca: partners.pem}

upstreams:
  - name: studio
    pid: AS64496:1
    # The common name, or a DNS or URI name, in its client certificate.
    cert-name: cit.studio.example.com
    hosts: [www.example.com]

downstreams:
  - name: east
    pid: AS64501:0
    kind: cit-v2
    url: https://east.example.org/triggers
    tls: {ca: partners.pem, cert: tcdn.pem, key: tcdn.key}
