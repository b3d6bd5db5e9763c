apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: serverfarm-operator-lease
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
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: serverfarm-operator-lease}
subjects:
  - {kind: ServiceAccount, name: serverfarm-operator}
