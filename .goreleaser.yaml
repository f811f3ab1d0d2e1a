# goreleaser release --clean builds the release of the tag at HEAD in dist/, and with --snapshot that of any commit.
version: 2
project_name: tcdn

before:
  hooks:
    - go run -tags manual ./cmd/tcdn write-manual build

builds:
  - main: ./cmd/tcdn
    env: [CGO_ENABLED=0]
    goos: [linux, darwin, windows]
    goarch: [amd64, arm64]
    flags: [-trimpath]
    tags: [grpcnotrace] # See the Makefile.
    ldflags: ["-s -w -X main.release=v{{ .Version }}"]
    mod_timestamp: "{{ .CommitTimestamp }}"

snapshot:
  version_template: "{{ incpatch .Version }}-snapshot-{{ .ShortCommit }}"

archives:
  - formats: [tar.gz]
    format_overrides: [{goos: windows, formats: [zip]}]
    wrap_in_directory: true
    files:
      - README.md
      - CHANGELOG.md
      - SECURITY.md
      - CONTRIBUTING.md
      - docs/README.md
      - docs/*/*
      - configs/*.yaml
      - configs/lab/*.yaml
      - configs/{varnish,nginx,trafficserver,deploy,prometheus,grafana}/*
      - {src: build/completions/*, dst: completions}
      - {src: build/man/*, dst: man}

nfpms:
  - formats: [deb]
    maintainer: The tcdn maintainers
    section: net
    description: |-
      transit CDN for CDNI triggers
      tcdn takes a purge, invalidate or preposition from an upstream CDN, stores it,
      sends it on to each downstream CDN or cache, and folds their answers into one status.
    recommends: [ca-certificates]
    contents:
      - {src: configs/deploy/tcdn.service, dst: /usr/lib/systemd/system/tcdn.service}
      - {dst: /etc/tcdn, type: dir}
      - {src: build/completions/tcdn.bash, dst: /usr/share/bash-completion/completions/tcdn}
      - {src: build/completions/tcdn.zsh, dst: /usr/share/zsh/vendor-completions/_tcdn}
      - {src: build/completions/tcdn.fish, dst: /usr/share/fish/vendor_completions.d/tcdn.fish}
      - {src: build/man/, dst: /usr/share/man/man1}
      - {src: configs/varnish/tcdn.vcl, dst: /usr/share/tcdn/varnish/tcdn.vcl}
      - {src: configs/nginx/*.conf, dst: /usr/share/tcdn/nginx}
      - {src: configs/trafficserver/, dst: /usr/share/tcdn/trafficserver}
      - {src: configs/prometheus/, dst: /usr/share/tcdn/prometheus}
      - {src: configs/grafana/, dst: /usr/share/tcdn/grafana}
      - {src: configs/*.yaml, dst: /usr/share/doc/tcdn/configs}
      - {src: configs/lab/*.yaml, dst: /usr/share/doc/tcdn/configs/lab}
      - {src: configs/deploy/, dst: /usr/share/doc/tcdn/configs/deploy}
      - {src: ./*.md, dst: /usr/share/doc/tcdn}
      - {src: docs/README.md, dst: /usr/share/doc/tcdn/docs/README.md}
      - {src: docs/*/*, dst: /usr/share/doc/tcdn/docs}
      # The manual's links lead here.
      - {type: symlink, src: ../../../tcdn/varnish, dst: /usr/share/doc/tcdn/configs/varnish}
      - {type: symlink, src: ../../../tcdn/nginx, dst: /usr/share/doc/tcdn/configs/nginx}
      - {type: symlink, src: ../../../tcdn/trafficserver, dst: /usr/share/doc/tcdn/configs/trafficserver}
      - {type: symlink, src: ../../../tcdn/prometheus, dst: /usr/share/doc/tcdn/configs/prometheus}
      - {type: symlink, src: ../../../tcdn/grafana, dst: /usr/share/doc/tcdn/configs/grafana}

checksum:
  name_template: SHA256SUMS

changelog:
  disable: true

# Where a release is published is the owner's choice.
release:
  disable: true
