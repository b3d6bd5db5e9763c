{{- $rules := (.Files.Get "generated/role.yaml" | fromYaml).rules }}
{{- range .Values.scaleTargets }}
{{- $rules = append $rules (dict "apiGroups" (list .apiGroup) "resources" (list .resource) "verbs" (list "get")) }}
{{- $rules = append $rules (dict "apiGroups" (list .apiGroup) "resources" (list (print .resource "/scale")) "verbs" (list "get" "patch")) }}
{{- end }}
{{- range .Values.watchNamespaces | default (list "") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ if . }}Role{{ else }}ClusterRole{{ end }}
metadata:
  name: serverfarm-operator
  {{- with . }}
  namespace: {{ quote . }}
  {{- end }}
rules:
  {{- toYaml $rules | nindent 2 }}
{{- end }}
