#!/usr/bin/env bash
# Builds tools from the modules in this folder, once for each version, and prints the folder that holds them.
# Usage: tool.sh MODULE TOOL...    for example: tool.sh kubernetes etcd kubectl
set -euo pipefail
source "$(dirname "$0")/lib.sh"

module=$1
shift
cd "$root/hack/$module"
folder=$cache/$module-$(cksum <go.mod | cut -d' ' -f1)

flags='-s -w'
if [[ $module == kubernetes ]]; then
  version=$(awk '$1 == "k8s.io/kubernetes" { print $2 }' go.mod)
  IFS=. read -r major minor _ <<<"${version#v}"
  stamp=k8s.io/component-base/version
  flags+=" -X $stamp.gitVersion=$version -X $stamp.gitMajor=$major -X $stamp.gitMinor=$minor"
fi

missing=()
for tool in "$@"; do
  [[ -x $folder/$tool ]] || missing+=("$tool")
done
if ((${#missing[@]})); then
  say "Building from source, once, into $folder: ${missing[*]}"
  [[ ${missing[*]} != *kube-apiserver* ]] || say "On two cores, all of Kubernetes takes about 11 minutes, 8 of them for the API server"
  mkdir -p "$folder"
  for tool in "${missing[@]}"; do
    package=$(go list tool | grep -E "/$tool(/server/v3)?$") || fail "hack/$module/go.mod has no tool named $tool."
    # Renamed only when whole, so that an interrupted build leaves nothing broken in the cache.
    CGO_ENABLED=0 with_progress "Building $tool" go build -gcflags all=-dwarf=false -ldflags "$flags" -o "$folder/$tool.$$" "$package"
    mv "$folder/$tool.$$" "$folder/$tool"
  done
fi
echo "$folder"
