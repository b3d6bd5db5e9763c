#!/usr/bin/env bash
# Prints the manifests that install the operator from the given image.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

[[ ${1:-} =~ ^[A-Za-z0-9._:/@-]+$ ]] || fail "\"${1:-}\" is no image name: give one such as IMAGE=registry.example.com/serverfarm:v1"
command -v kubectl >/dev/null || PATH=$("$root/hack/kubernetes.sh" kubectl):$PATH
kubectl kustomize "$root/config/default" | sed "s|localhost/serverfarm:dev|$1|"
