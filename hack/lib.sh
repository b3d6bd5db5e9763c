# Shared by the scripts in this folder.
# shellcheck shell=bash disable=SC2034

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# Outside the checkout, so that every clone shares the slow builds.
cache=${SERVERFARM_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/serverfarm}
# The commit of the last release: what upgrades start from, and what users were promised.
last_release=ead5936d3d080293eef1a72f98f3eebfb237f758

# link_flags prints the linker's flags for our programs. They report VERSION, or else the version that Go derives.
link_flags() { echo "-s -w -X github.com/serverfarm-operator/serverfarm/internal/version.release=${VERSION:-}"; }

say() { printf '==> %s\n' "$*" >&2; }

fail() {
  printf '%s\n' "$@" >&2
  exit 1
}

# with_progress LABEL COMMAND... says that it is still at work every 20 seconds.
with_progress() {
  local label=$1 status=0 parent=$BASHPID
  shift
  say "$label"
  (
    for ((elapsed = 1; ; elapsed++)); do
      sleep 1
      kill -0 "$parent" 2>/dev/null || exit 0
      ((elapsed % 20)) || printf '    still at it after %d s\n' "$elapsed" >&2
    done
  ) >/dev/null &
  local ticker=$!
  "$@" || status=$?
  kill "$ticker" 2>/dev/null || true
  return "$status"
}

# install_packages COMMAND_OR_FILE=PACKAGE... installs the Debian packages whose command or file is missing.
install_packages() {
  local pair missing=()
  for pair in "$@"; do
    command -v "${pair%=*}" >/dev/null || missing+=("${pair#*=}")
  done
  ((${#missing[@]})) || return 0
  if ! command -v apt-get >/dev/null || ((EUID != 0)); then
    fail "Install these packages first (Debian's names): ${missing[*]}"
  fi
  say "Installing with apt-get: ${missing[*]}"
  apt-get update -q >&2
  DEBIAN_FRONTEND=noninteractive apt-get install -y -q --no-install-recommends "${missing[@]}" >&2
}

# conda_packages NAME=VERSION... installs those of conda-forge, once, and prints the folder that holds their programs.
conda_packages() {
  local prefix=$cache/${1/=/-}-$(cksum <<<"$*" | cut -d' ' -f1)
  if [[ ! -e $prefix/installed ]]; then
    command -v micromamba >/dev/null || fail "These come from conda-forge: $*. Install micromamba first."
    rm -rf "$prefix"
    with_progress "Installing $*, once, into $prefix" micromamba create --yes --quiet --prefix "$prefix" --channel conda-forge "$@" >&2 ||
      fail "conda-forge did not supply $*."
    touch "$prefix/installed"
  fi
  echo "$prefix/bin"
}
