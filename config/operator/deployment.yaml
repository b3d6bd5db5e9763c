apiVersion: apps/v1
kind: Deployment
metadata:
  name: serverfarm-operator
  labels: {app.kubernetes.io/name: serverfarm-operator}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: serverfarm-operator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: serverfarm-operator}
      annotations: {serverfarm.io/image: serverfarm}
    spec:
      serviceAccountName: serverfarm-operator
      containers:
        - name: operator
          image: serverfarm
          env:
            - name: SERVERFARM_IMAGE
              valueFrom:
                fieldRef: {fieldPath: "metadata.annotations['serverfarm.io/image']"}
          ports:
            - {name: metrics, containerPort: 8080}
            - {name: health, containerPort: 8081}
          livenessProbe:
            httpGet: {path: /healthz, port: health}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: health}
            periodSeconds: 2
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 128Mi}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
