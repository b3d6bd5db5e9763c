# Whoever may view or edit Deployments in a namespace may do the same with farms.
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
kind: ClusterRole
metadata:
  name: serverfarm-edit
  labels: {rbac.authorization.k8s.io/aggregate-to-edit: "true"}
rules:
  - apiGroups: [serverfarm.io]
    resources: [serverfarms, serverfarms/scale, farmsimulations]
    verbs: [create, update, patch, delete, deletecollection]
