#!/usr/bin/env bash
# Fails, saying what to do instead, where the local cluster can't run.
set -euo pipefail
source "$(dirname "$0")/../lib.sh"

elsewhere="Or run the demo on a cluster of your own:  kind create cluster && make demo CONTEXT=kind-kind"
[[ $(uname -s) == Linux ]] || fail "The local cluster needs Linux. \`make test\` works without it." "$elsewhere"
((EUID == 0)) || fail "The local cluster needs root:  sudo env PATH=\"\$PATH\" make ${MAKE_TARGET:-demo}" "$elsewhere"
unshare --net --mount true 2>/dev/null ||
  fail "The local cluster needs to create namespaces, which is forbidden here. In a container, add --privileged." "$elsewhere"
for folder in "$root" "$cache"; do
  [[ $folder != /var/lib/* && $folder != /run/* ]] ||
    fail "The local cluster hides /var/lib and /run from itself, and needs $folder. Move the checkout, or set SERVERFARM_CACHE."
done
