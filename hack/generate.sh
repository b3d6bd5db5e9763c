#!/usr/bin/env bash
# Regenerates everything that follows from the Go types and from the chart.
set -euo pipefail
source "$(dirname "$0")/lib.sh"
cd "$root"
PATH=$(hack/tool.sh tools controller-gen):$(hack/tool.sh helm helm):$PATH

controller-gen object crd:generateEmbeddedObjectMeta=true rbac:roleName=serverfarm-operator \
  paths=./api/... paths=./controllers/... output:crd:dir=config/crd output:rbac:dir=config/rbac
go run ./hack/crd -reference docs/reference.md config/crd/serverfarm.io_{serverfarms,farmsimulations}.yaml
# A chart can't read files outside itself.
cp config/crd/serverfarm.io_*.yaml config/rbac/role.yaml charts/serverfarm/generated/

{
  echo "# Code generated from the chart by \`make generate\`. DO NOT EDIT."
  helm template serverfarm charts/serverfarm --namespace serverfarm-system --set image=serverfarm \
    --show-only templates/access.yaml --show-only templates/operator.yaml --show-only templates/injection.yaml | grep -v '^# Source:'
} >config/operator/operator.yaml
