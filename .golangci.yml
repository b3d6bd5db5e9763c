version: "2"
run:
  build-tags: [e2e]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - funlen
    - gocognit
    - gocritic
    - intrange
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - thelper
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    funlen: {lines: 80, statements: 50}
    gocognit: {min-complexity: 30}
    nolintlint: {require-explanation: true, require-specific: true}
    depguard:
      rules:
        api-imports-nothing-of-ours:
          files: ["**/api/**"]
          deny:
            - pkg: github.com/serverfarm-operator/serverfarm
        # The scaler's tests restart it from a real status.
        libraries-stand-apart-from-kubernetes:
          files: ["**/predictor/**", "**/simulator/**", "**/dispatcher/policy/**", "**/dispatcher/admission/**", "**/autoscale/**", "**/internal/telemetry/**", "!**/autoscale/harness_test.go"]
          deny:
            - pkg: k8s.io
            - pkg: sigs.k8s.io
            - pkg: github.com/serverfarm-operator/serverfarm/api
            - pkg: github.com/serverfarm-operator/serverfarm/controllers
        routing-and-admission-do-no-io:
          files: ["**/dispatcher/policy/**", "**/dispatcher/admission/**", "!$test"]
          deny:
            - pkg: net
            - pkg: os
        pods-know-nothing-above-them:
          files: ["**/dispatcher/**", "!$test"]
          deny:
            - pkg: github.com/serverfarm-operator/serverfarm/predictor
            - pkg: github.com/serverfarm-operator/serverfarm/simulator
            - pkg: github.com/serverfarm-operator/serverfarm/autoscale
            - pkg: github.com/serverfarm-operator/serverfarm/api
            - pkg: github.com/serverfarm-operator/serverfarm/controllers
            - pkg: github.com/serverfarm-operator/serverfarm/analysis
            - pkg: sigs.k8s.io/controller-runtime/pkg/manager
        # The program that fits the models draws their errors.
        models-know-no-scaler:
          files: ["**/predictor/**", "**/simulator/**", "!**/predictor/internal/accuracy/**", "!$test"]
          deny:
            - pkg: github.com/serverfarm-operator/serverfarm/autoscale
            - pkg: github.com/serverfarm-operator/serverfarm/analysis
        deciding-needs-no-analysis:
          files: ["**/autoscale/**", "**/controllers/**", "**/cmd/operator/**", "!$test"]
          deny:
            - pkg: github.com/serverfarm-operator/serverfarm/analysis
  exclusions:
    presets: [std-error-handling]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/serverfarm-operator/serverfarm]
