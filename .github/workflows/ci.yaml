name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  checks:
    name: ${{ matrix.targets }}
    strategy:
      fail-fast: false
      matrix:
        # Together these are all that .ci/run checks. A test in test/docs holds them to that.
        targets:
          - check-generated check-promises lint lint-workflow
          - test
          - test-oldest test-alerts test-inputs interop
          - e2e
          - scoreboard trial-short
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    # Debian's packages are those that the local cluster is known to work with. It needs to create namespaces.
    container:
      image: golang:1.26-bookworm
      options: --privileged --init
    env:
      SERVERFARM_CACHE: /opt/serverfarm-cache
    steps:
      - uses: actions/checkout@v4
        with:
          # The checks build the last release from its commit.
          fetch-depth: 0
      - uses: mamba-org/setup-micromamba@v2
      - uses: actions/cache@v4
        with:
          path: /opt/serverfarm-cache
          key: tools-${{ strategy.job-index }}-${{ hashFiles('hack/*/go.mod', 'hack/*.sh') }}
      - run: git config --global --add safe.directory "$PWD"
      - run: .ci/run ${{ matrix.targets }}
