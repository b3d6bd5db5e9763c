# The image of the operator, the dispatcher and the sidecar, with its tag. It is required:
# the project publishes none, so push the one from `make image` to a registry of yours.
image: ""
# For the operator's pod. A farm's pods use those of its own template.
imagePullSecrets: []

# One acts, and the others stand by, so that a farm can wake while one is away.
replicas: 2
resources:
  requests: {cpu: 100m, memory: 128Mi}
nodeSelector: {}
tolerations: []
priorityClassName: ""
logLevel: info

# Watch only these namespaces, with a Role in each and no right beyond them. Empty watches all.
watchNamespaces: []
# Set to false if another release, or a cluster administrator, owns the CRDs.
installCRDs: true

# Whether pods with the label serverfarm.io/inject get their sidecar, as scaleTargetRef needs. That takes a
# webhook, which belongs to no namespace, so it is off by default with watchNamespaces and on without.
injection: null
# The kinds that a farm may scale, beside Deployments and StatefulSets. For example:
#   - {apiGroup: argoproj.io, resource: rollouts}
scaleTargets: []

# The most simulation Jobs that run at once.
maxSimulations: 4
# The most farms whose servers are replaced at once after an upgrade.
maxUpgrades: 1

networkPolicy:
  # Close the operator's pod to all but the monitors, and the webhook's callers.
  enabled: false
  # NetworkPolicy peers that may read its metrics.
  monitors: []

monitoring:
  # These two need the Prometheus operator's CRDs.
  serviceMonitor: false
  alerts: false
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard: false
  # Labels by which your Prometheus selects monitors and rules.
  labels: {}
