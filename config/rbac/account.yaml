apiVersion: v1
kind: ServiceAccount
metadata:
  name: serverfarm-operator
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: serverfarm-operator
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: serverfarm-operator}
subjects:
  - {kind: ServiceAccount, name: serverfarm-operator}
