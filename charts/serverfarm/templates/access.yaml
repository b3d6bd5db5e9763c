apiVersion: v1
kind: ServiceAccount
metadata:
  name: serverfarm-operator
  namespace: {{ .Release.Namespace }}
{{- range .Values.watchNamespaces | default (list "") }}
{{- $role := ternary "ClusterRole" "Role" (empty .) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $role }}Binding
metadata:
  name: serverfarm-operator
  {{- with . }}
  namespace: {{ quote . }}
  {{- end }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $role }}, name: serverfarm-operator}
subjects:
  - {kind: ServiceAccount, name: serverfarm-operator, namespace: {{ $.Release.Namespace }}}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: serverfarm-operator-lease
  namespace: {{ .Release.Namespace }}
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
  namespace: {{ .Release.Namespace }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: serverfarm-operator-lease}
subjects:
  - {kind: ServiceAccount, name: serverfarm-operator, namespace: {{ .Release.Namespace }}}
{{- if not .Values.watchNamespaces }}
{{- range $who, $verbs := dict "view" "get, list, watch" "edit" "create, update, patch, delete, deletecollection" }}
---
# Whoever may {{ $who }} Deployments in a namespace may do the same with farms.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: serverfarm-{{ $who }}
  labels: {rbac.authorization.k8s.io/aggregate-to-{{ $who }}: "true"}
rules:
  - apiGroups: [serverfarm.io]
    resources: [serverfarms, serverfarms/scale, farmsimulations]
    verbs: [{{ $verbs }}]
{{- end }}
{{- end }}
