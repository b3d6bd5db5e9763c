#!/usr/bin/env bash
# Runs a command beside a Kubernetes cluster that lasts as long as the command.
# The command shares the cluster's network, which has no way out, and gets KUBECONFIG and kubectl.
# Usage: run.sh COMMAND [ARGUMENT...]
# NODES=2 adds a node in a zone of its own. KUBERNETES picks a version: see ../kubernetes.sh.
# With SERVERFARM_RELEASED set, the nodes also get the last release's image.
set -euo pipefail
source "$(dirname "$0")/../lib.sh"

[[ ${NODES:=1} == [12] ]] || fail "NODES is $NODES, and must be 1 or 2."
"$root/hack/cluster/check.sh"
install_packages containerd=containerd runc=runc /usr/lib/cni/bridge=containernetworking-plugins \
  iptables=iptables ip=iproute2 conntrack=conntrack openssl=openssl buildah=buildah
binaries=$("$root/hack/kubernetes.sh" etcd kube-apiserver kubectl kube-controller-manager kube-scheduler kubelet kube-proxy)
"$root/hack/images.sh" serverfarm serverfarm-sample serverfarm-pause ${SERVERFARM_RELEASED:+serverfarm-released}

work=$(mktemp -d)
export PATH=$binaries:$PATH KUBECONFIG=$work/kubeconfig KUBECACHEDIR=$work/kubectl SERVERFARM_LOCAL_CLUSTER=$work

# Everything lives in these namespaces, so killing one process removes it all. That process has
# a session of its own, to outlive Ctrl-C in a shell, and dies with this script even on SIGKILL.
say "Starting the local cluster"
setsid setpriv --pdeathsig KILL unshare --net --mount --pid --uts --ipc --fork --kill-child --mount-proc \
  "$root/hack/cluster/node.sh" "$work" "$NODES" >"$work/node.log" 2>&1 </dev/null &
cluster=$!
disown
echo "$cluster" >"$work/pid"

remove_cluster() {
  trap '' INT TERM
  kill -KILL "$cluster" 2>/dev/null || true
  # The node holds this lock until the kernel has ended its last process.
  flock --timeout 30 "$work/lock" true || true
  rm -rf "$work"
  say "Removed the local cluster"
}
trap remove_cluster EXIT

until [[ -e $work/ready ]]; do
  kill -0 "$cluster" 2>/dev/null || fail "The local cluster did not start." "$(tail -n 15 "$work"/*.log)"
  sleep 0.5
done
setpriv --pdeathsig KILL nsenter --target "$cluster" --net "$@"
