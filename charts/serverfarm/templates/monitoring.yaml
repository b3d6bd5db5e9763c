{{- with .Values.monitoring }}
{{- if .serviceMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: serverfarm-operator
  namespace: {{ $.Release.Namespace }}
  labels: {{ toJson .labels }}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: serverfarm-operator}
  endpoints:
    # A series keeps its farm's namespace, and not the operator's.
    - {port: metrics, honorLabels: true}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: serverfarm-dispatchers
  namespace: {{ $.Release.Namespace }}
  labels: {{ toJson .labels }}
spec:
  namespaceSelector: {{ if $.Values.watchNamespaces }}{matchNames: {{ toJson $.Values.watchNamespaces }}}{{ else }}{any: true}{{ end }}
  selector:
    matchLabels: {serverfarm.io/door: "true"}
  podMetricsEndpoints:
    - port: farm-admin
      relabelings:
        - {sourceLabels: [__meta_kubernetes_pod_label_serverfarm_io_farm], targetLabel: farm}
{{- end }}
{{- if .alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: serverfarm
  namespace: {{ $.Release.Namespace }}
  labels: {{ toJson .labels }}
spec:
  {{- $.Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if .dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: serverfarm-dashboard
  namespace: {{ $.Release.Namespace }}
  labels: {grafana_dashboard: "1"}
data:
  serverfarm.json: {{ $.Files.Get "files/dashboard.json" | toJson }}
{{- end }}
{{- end }}
