# A farm of the trial. It asks for little CPU and shrinks soon, to suit a short run on one small machine.
apiVersion: serverfarm.io/v1alpha1
kind: ServerFarm
metadata: {name: {{.Name}}}
spec:
  target: {responseTime: {{.Target}}, statistic: p95}
  maxReplicas: 20
  port: 8080
  {{- if .Replicas}}
  replicas: {{.Replicas}}
  {{- end}}
  {{- if .Reference}}
  routing: {policy: JSQ{{if .Limit}}, maxConcurrency: {{.Limit}}{{end}}}
  {{- end}}
  validation: {enabled: false}
  scaling: {scaleDownDelay: 45s, scaleDownInterval: 15s}
  dispatchers:
    resources: {requests: {cpu: 2m, memory: 16Mi}}
  sidecar:
    resources: {requests: {cpu: 2m, memory: 16Mi}}
  template:
    spec:
      containers:
        - name: app
          # The image is as good as empty. The servers are the machine's own.
          image: localhost/serverfarm-pause:dev
          command: [/bin/sh, -c, {{printf "%q" .Command}}]
          env:
            - {name: SLOWNESS, value: "{{.Slowness}}"}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: apps, mountPath: /apps, readOnly: true}
            {{- range $i, $folder := .Folders}}
            - {name: host-{{$i}}, mountPath: {{$folder}}, readOnly: true}
            {{- end}}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: apps, hostPath: {path: {{printf "%q" .Apps}}}}
        {{- range $i, $folder := .Folders}}
        - {name: host-{{$i}}, hostPath: {path: {{$folder}}}}
        {{- end}}
