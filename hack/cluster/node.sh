#!/usr/bin/env bash
# The first process in the cluster's namespaces: it starts every part, then waits to be killed.
set -euo pipefail
source "$(dirname "$0")/../lib.sh"
source "$root/hack/cluster/isolate.sh"
(($$ == 1)) || fail "Start this through run.sh: outside its namespaces it would change the host."

work=$1
state=$work/state
node_address=10.244.0.1
exec {lock}>"$work/lock"
flock "$lock"
isolate_files
isolate_network
cd "$state"

start() { "$@" >"$work/$1.log" 2>&1 & }

await() {
  local deadline=$((SECONDS + 120))
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || fail "Gave up waiting for: $*"
    sleep 0.3
  done
}

start_runtime() {
  mkdir cni
  printf '#!/bin/sh\nexec runc --rootless=true "$@"\n' >runc
  chmod +x runc
  sed "s|@STATE@|$state|" "$root/hack/cluster/containerd.toml" >containerd.toml
  cp "$root/hack/cluster/bridge.conflist" cni/
  start containerd --config containerd.toml
  await ctr version
  for image in "$root"/bin/images/*.tar; do
    ctr --namespace k8s.io images import "$image"
  done
  # A second name for the same image, to try an upgrade with.
  ctr --namespace k8s.io images tag localhost/serverfarm:dev localhost/serverfarm:next
}

start_control_plane() {
  local token
  token=$(openssl rand -hex 16)
  echo "$token,admin,admin,system:masters" >tokens.csv
  openssl genrsa -out accounts.key 2048
  start etcd --data-dir etcd --unsafe-no-fsync --log-level warn
  start kube-apiserver --etcd-servers http://127.0.0.1:2379 --cert-dir pki \
    --advertise-address "$node_address" --service-cluster-ip-range 10.96.0.0/16 \
    --token-auth-file tokens.csv --authorization-mode RBAC \
    --enable-admission-plugins OwnerReferencesPermissionEnforcement \
    --service-account-issuer https://kubernetes.default.svc \
    --service-account-key-file accounts.key --service-account-signing-key-file accounts.key \
    --kubelet-preferred-address-types InternalIP
  await test -s pki/apiserver.key
  kubectl config set-cluster local --server "https://$node_address:6443" --certificate-authority pki/apiserver.crt --embed-certs
  kubectl config set-credentials admin --token "$token"
  kubectl config set-context local --cluster local --user admin
  kubectl config use-context local
  await kubectl get --raw /readyz
  # With no leader election it doesn't restart when the API server is away, and would blame the node.
  start kube-controller-manager --kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0 --node-monitor-grace-period 10m \
    --service-account-private-key-file accounts.key --root-ca-file pki/apiserver.crt --flex-volume-plugin-dir "$state/volumes"
  start kube-scheduler --kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0
}

start_node() {
  start kubelet --kubeconfig "$KUBECONFIG" --config "$root/hack/cluster/kubelet.yaml" --node-ip "$node_address"
  await kubectl get node node
  start kube-proxy --kubeconfig "$KUBECONFIG" --masquerade-all --oom-score-adj 0 --conntrack-max-per-core 0 \
    --conntrack-tcp-timeout-established 0 --conntrack-tcp-timeout-close-wait 0
  await kubectl wait node/node --for condition=Ready
  await kubectl get serviceaccount default
}

start_runtime
start_control_plane
start_node
touch "$work/ready"
# Waiting also reaps the orphans that the first process inherits.
sleep infinity
