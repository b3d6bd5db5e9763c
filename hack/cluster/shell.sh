#!/usr/bin/env bash
# Installs the operator and a farm on the local cluster, then gives a shell beside it.
set -euo pipefail
source "$(dirname "$0")/../lib.sh"
cd "$root"

kubectl apply -k config/default >/dev/null
kubectl wait --for condition=Established crd --all >/dev/null
kubectl apply -f config/samples/smallest.yaml
kubectl wait --for condition=Ready serverfarm/shop --timeout 2m
cat <<EOT

The cluster lasts until you leave this shell. It has no DNS and no way out. Try:

  kubectl get serverfarms
  kubectl serverfarm explain shop
  curl http://$(kubectl get service shop -o 'jsonpath={.spec.clusterIP}'):8080/

EOT
PATH=$root/bin/linux/serverfarm/out:$PATH PS1='(serverfarm) \w\$ ' exec bash --norc
