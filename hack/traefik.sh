#!/usr/bin/env bash
# Prints a folder that holds Traefik. With no micromamba it holds none, and the test that needs it says so.
set -euo pipefail
source "$(dirname "$0")/lib.sh"

if command -v micromamba >/dev/null; then conda_packages traefik=3.7.1; else echo "$cache"; fi
