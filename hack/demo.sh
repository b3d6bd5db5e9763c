#!/usr/bin/env bash
# Runs the demo on a local cluster, or on the cluster of a kubeconfig context that the user names.
# Usage: demo.sh [CONTEXT [REGISTRY]]
set -euo pipefail
source "$(dirname "$0")/lib.sh"
cd "$root"
context=${1:-} registry=${2:-}

build_demo() { with_progress "Building the demo" go build -o bin/demo ./hack/demo; }

if [[ -z $context ]]; then
  hack/cluster/check.sh
  build_demo
  exec hack/cluster/run.sh bin/demo --context local
fi

command -v kubectl >/dev/null || fail "Running on a cluster of your own needs kubectl: install it first."
kubectl config get-contexts "$context" >/dev/null ||
  fail "Name one of your contexts, as \`kubectl config get-contexts\` lists them."
[[ -n $registry || $context == kind-* || -n ${SERVERFARM_LOCAL_CLUSTER:-} ]] ||
  fail "That cluster needs the images: add REGISTRY=host/path, naming one that you can push to and it can pull from."
build_demo

# The shell of `make cluster` is beside a cluster that has the images already.
if [[ -z ${SERVERFARM_LOCAL_CLUSTER:-} ]]; then
  ARCH=$(kubectl --context "$context" get nodes -o 'jsonpath={.items[0].status.nodeInfo.architecture}')
  export ARCH
  hack/images.sh serverfarm serverfarm-sample
  for name in serverfarm serverfarm-sample; do
    if [[ -z $registry ]]; then
      kind load image-archive "bin/images/$name.tar" --name "${context#kind-}"
    elif command -v buildah >/dev/null; then
      buildah push "$(buildah pull --quiet "docker-archive:bin/images/$name.tar")" "docker://$registry/$name:dev"
    else
      docker tag "localhost/$name:dev" "$registry/$name:dev"
      docker push "$registry/$name:dev"
    fi
  done
fi
exec bin/demo --context "$context" --registry "${registry:-localhost}"
