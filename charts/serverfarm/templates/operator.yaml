{{- $image := required "No image is named: push the one from `make image` to your registry, and add --set image=REGISTRY/serverfarm:TAG" .Values.image -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: serverfarm-operator
  namespace: {{ .Release.Namespace }}
  labels: {app.kubernetes.io/name: serverfarm-operator}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {app.kubernetes.io/name: serverfarm-operator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: serverfarm-operator}
      annotations:
        serverfarm.io/image: {{ quote $image }}
    spec:
      serviceAccountName: serverfarm-operator
      {{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" "priorityClassName" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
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
          image: {{ quote $image }}
          args:
            - --log-level={{ .Values.logLevel }}
            - --max-simulations={{ .Values.maxSimulations }}
            - --max-upgrades={{ .Values.maxUpgrades }}
            {{- with .Values.watchNamespaces }}
            - --namespaces={{ join "," . }}
            {{- end }}
            {{- with include "serverfarm.webhook" . }}
            - --webhook={{ . }}
            {{- end }}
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
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: serverfarm-operator
  namespace: {{ .Release.Namespace }}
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
  namespace: {{ .Release.Namespace }}
  labels: {app.kubernetes.io/name: serverfarm-operator}
spec:
  selector: {app.kubernetes.io/name: serverfarm-operator}
  ports:
    - {name: metrics, port: 8080, targetPort: metrics}
    - {name: webhook, port: 443, targetPort: webhook}
{{- if .Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: serverfarm-operator
  namespace: {{ .Release.Namespace }}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: serverfarm-operator}
  policyTypes: [Ingress]
  ingress:
    # No policy can name the API server, which calls the webhook.
    - ports: [{port: 9443}]
    {{- with .Values.networkPolicy.monitors }}
    - from: {{ toJson . }}
      ports: [{port: 8080}]
    {{- end }}
{{- end }}
