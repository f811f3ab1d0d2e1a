# The least that runs: one upstream on this machine, and one downstream.
# tcdn listens on 127.0.0.1:8007 and keeps tcdn.db beside this file.
pid: AS64500:0

upstreams:
  - name: studio
    pid: AS64496:1
    token: ${STUDIO_TOKEN}
    hosts: [www.example.com]

downstreams:
  - name: east
    pid: AS64501:0
    kind: cit-v2
    url: http://127.0.0.1:9001/triggers
