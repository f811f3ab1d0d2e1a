# .ci/run is the one definition of CI. This only calls its steps, on the Debian that they are written for.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    runs-on: ubuntu-latest
    container: golang:1.26-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      # The container's root does not own the checkout, and the build asks git for its version.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: mamba-org/setup-micromamba@v2
      - run: .ci/run install
      - run: .ci/run build
      - run: .ci/run lint
      - run: .ci/run test
      - run: .ci/run release
      - run: .ci/run soak
      - run: .ci/run race
