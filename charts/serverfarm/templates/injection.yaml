{{- with include "serverfarm.webhook" . }}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: {{ . }}
webhooks:
  - name: inject.serverfarm.io
    # The operator fills in caBundle.
    clientConfig:
      service: {name: serverfarm-operator, namespace: {{ $.Release.Namespace }}, port: 443}
    rules:
      - {operations: [CREATE], apiGroups: [""], apiVersions: [v1], resources: [pods], scope: Namespaced}
    # No other pod comes here, and one that can't be injected starts all the same.
    objectSelector:
      matchExpressions:
        - {key: serverfarm.io/inject, operator: Exists}
        - {key: serverfarm.io/role, operator: DoesNotExist}
    {{- with $.Values.watchNamespaces }}
    namespaceSelector:
      matchExpressions:
        - {key: kubernetes.io/metadata.name, operator: In, values: {{ toJson . }}}
    {{- end }}
    failurePolicy: Ignore
    timeoutSeconds: 5
    sideEffects: None
    admissionReviewVersions: [v1]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ . }}
rules:
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [{{ . }}]
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ . }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ . }}}
subjects:
  - {kind: ServiceAccount, name: serverfarm-operator, namespace: {{ $.Release.Namespace }}}
{{- end }}
