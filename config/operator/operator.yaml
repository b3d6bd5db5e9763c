# Code generated from the chart by `make generate`. DO NOT EDIT.
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: serverfarm-operator
  namespace: serverfarm-system


---
# Whoever may edit Deployments in a namespace may do the same with farms.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: serverfarm-edit
  labels: {rbac.authorization.k8s.io/aggregate-to-edit: "true"}
rules:
  - apiGroups: [serverfarm.io]
    resources: [serverfarms, serverfarms/scale, farmsimulations]
    verbs: [create, update, patch, delete, deletecollection]


---
# Whoever may view Deployments in a namespace may do the same with farms.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: serverfarm-view
  labels: {rbac.authorization.k8s.io/aggregate-to-view: "true"}
rules:
  - apiGroups: [serverfarm.io]
    resources: [serverfarms, serverfarms/scale, farmsimulations]
    verbs: [get, list, watch]


---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: serverfarm-operator
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: serverfarm-operator}
subjects:
  - {kind: ServiceAccount, name: serverfarm-operator, namespace: serverfarm-system}


---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: serverfarm-operator-lease
  namespace: serverfarm-system
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [serverfarm-operator]
    verbs: [get, update]
  - apiGroups: [""]
    resources: [events]
    verbs: [create, patch]


---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: serverfarm-operator-lease
  namespace: serverfarm-system
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: serverfarm-operator-lease}
subjects:
  - {kind: ServiceAccount, name: serverfarm-operator, namespace: serverfarm-system}


---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: serverfarm-operator
  namespace: serverfarm-system
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: serverfarm-operator}


---
apiVersion: v1
kind: Service
metadata:
  name: serverfarm-operator
  namespace: serverfarm-system
  labels: {app.kubernetes.io/name: serverfarm-operator}
spec:
  selector: {app.kubernetes.io/name: serverfarm-operator}
  ports:
    - {name: metrics, port: 8080, targetPort: metrics}
    - {name: webhook, port: 443, targetPort: webhook}


---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: serverfarm-operator
  namespace: serverfarm-system
  labels: {app.kubernetes.io/name: serverfarm-operator}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: serverfarm-operator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: serverfarm-operator}
      annotations:
        serverfarm.io/image: "serverfarm"
    spec:
      serviceAccountName: serverfarm-operator
      # The scheduler ignores a spread on nodes that lack its key, so the anti-affinity serves a cluster with no zones.
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: topology.kubernetes.io/zone
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: serverfarm-operator}
          matchLabelKeys: [pod-template-hash]
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {app.kubernetes.io/name: serverfarm-operator}
      containers:
        - name: operator
          image: "serverfarm"
          args:
            - --log-level=info
            - --max-simulations=4
            - --max-upgrades=1
            - --webhook=0-serverfarm-system.serverfarm.io
          env:
            - name: SERVERFARM_IMAGE
              valueFrom:
                fieldRef: {fieldPath: "metadata.annotations['serverfarm.io/image']"}
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
          ports:
            - {name: metrics, containerPort: 8080}
            - {name: health, containerPort: 8081}
            - {name: webhook, containerPort: 9443}
          livenessProbe:
            httpGet: {path: /healthz, port: health}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: health}
            periodSeconds: 2
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}


---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: 0-serverfarm-system.serverfarm.io
rules:
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [0-serverfarm-system.serverfarm.io]
    verbs: [get, patch]


---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: 0-serverfarm-system.serverfarm.io
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: 0-serverfarm-system.serverfarm.io}
subjects:
  - {kind: ServiceAccount, name: serverfarm-operator, namespace: serverfarm-system}


---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: 0-serverfarm-system.serverfarm.io
webhooks:
  - name: inject.serverfarm.io
    # The operator fills in caBundle.
    clientConfig:
      service: {name: serverfarm-operator, namespace: serverfarm-system, port: 443}
    rules:
      - {operations: [CREATE], apiGroups: [""], apiVersions: [v1], resources: [pods], scope: Namespaced}
    # No other pod comes here, and one that can't be injected starts all the same.
    objectSelector:
      matchExpressions:
        - {key: serverfarm.io/inject, operator: Exists}
        - {key: serverfarm.io/role, operator: DoesNotExist}
    failurePolicy: Ignore
    timeoutSeconds: 5
    sideEffects: None
    admissionReviewVersions: [v1]

