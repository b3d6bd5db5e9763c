#!/usr/bin/env bash
# Prints a folder that holds programs of Kubernetes, and etcd.
# Usage: kubernetes.sh PROGRAM...    for example: kubernetes.sh etcd kube-apiserver kubectl
# They are conda-forge's builds where there is micromamba, and otherwise built from source.
# KUBERNETES=1.29.4 picks one of conda-forge's versions, and KUBERNETES=source the build, which is newer.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

version=${KUBERNETES:-source}
if [[ -z ${KUBERNETES:-} && $(uname -sm) == 'Linux x86_64' ]] && command -v micromamba >/dev/null; then
  version=1.34.3
fi
[[ $version != source ]] || exec "$root/hack/tool.sh" kubernetes "$@"
[[ $version =~ ^1\.[0-9]+\.[0-9]+$ ]] || fail "KUBERNETES is \"$version\": give a version such as 1.29.4, or \"source\"."

folder=$(conda_packages "kubernetes-server=$version" "kubernetes-client=$version")
if [[ " $* " == *' etcd '* ]]; then
  # conda-forge's etcd is too old to report a watch's progress, which the API server's cache relies on.
  built=$("$root/hack/tool.sh" kubernetes etcd)
  [[ $folder/etcd -ef $built/etcd ]] || ln -sf "$built/etcd" "$folder/"
fi
echo "$folder"
