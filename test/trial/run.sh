#!/usr/bin/env bash
# Runs the trial of real apps on a local cluster. See docs/trial.md.
# Usage: run.sh [-short]    with APPS and PHASES in the environment
set -euo pipefail
source "$(dirname "$0")/../../hack/lib.sh"
cd "$root"

hack/cluster/check.sh
install_packages /usr/bin/node=nodejs
rm -rf bin/trial/apps
mkdir -p bin/trial "$cache"
cp -r test/trial/apps bin/trial/apps
if [[ ${1:-} != -short ]]; then
  fpm=(/usr/sbin/php-fpm*)
  install_packages /usr/bin/gunicorn=gunicorn /usr/sbin/nginx=nginx-light "${fpm[0]}=php-fpm" /usr/bin/javac=default-jdk-headless
  /usr/bin/javac -d bin/trial/apps test/trial/apps/Pool.java
fi
chmod -R a+rX bin/trial/apps

go build -o bin/trial/trial ./test/trial
options=(-apps "${APPS:-}" -phases "${PHASES:-}" -saved "$cache/trial-fewest.json" "$@")
bin/trial/trial -check "${options[@]}"
hack/cluster/run.sh bin/trial/trial "${options[@]}"
