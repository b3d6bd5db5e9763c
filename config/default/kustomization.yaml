apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: serverfarm-system
resources:
  - ../crd
  - ../rbac
  - ../operator
images:
  - {name: serverfarm, newName: localhost/serverfarm, newTag: dev}
