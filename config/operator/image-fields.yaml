# Lets one `images:` entry set both the operator's image and the one that it deploys.
images:
  - {kind: Deployment, path: spec/template/metadata/annotations/serverfarm.io\/image}
