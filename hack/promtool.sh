#!/usr/bin/env bash
# Runs promtool. If there is none, it unpacks Debian's into the cache: installing the package would start a server.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

PATH=$PATH:$cache/prometheus/usr/bin
if ! command -v promtool >/dev/null; then
  command -v apt-get >/dev/null || fail "Install promtool, which comes with Prometheus."
  say "Unpacking promtool from Debian's packages into $cache/prometheus"
  mkdir -p "$cache/prometheus"
  (
    cd "$cache/prometheus"
    ((EUID != 0)) || apt-get update -q
    # Newer releases have it in a package of its own.
    apt-get download -q promtool 2>/dev/null || apt-get download -q prometheus
    dpkg-deb --extract ./*.deb .
    rm ./*.deb
  ) >&2
fi
exec promtool "$@"
