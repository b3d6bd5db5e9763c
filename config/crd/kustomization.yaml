apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - serverfarm.io_serverfarms.yaml
  - serverfarm.io_farmsimulations.yaml
