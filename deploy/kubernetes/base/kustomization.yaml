# docs/kubernetes.md shows an overlay that names the images and the store.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

labels:
  - pairs: { app.kubernetes.io/name: featherdex }
    includeTemplates: true

resources:
  - writer.yaml
  - readers.yaml
  - workers.yaml
  - network-policies.yaml

patches:
  - path: every-pod.yaml
    target: { kind: Deployment }

configMapGenerator:
  # For the writer and the readers. Variables such as AWS_REGION go here too.
  - name: featherdex-store
    literals:
      - STORE_URL=s3://<bucket>/<prefix>
  # For every pod.
  - name: featherdex-settings
    literals:
      # Stated, so that a server never takes its weights from a worker that is being replaced.
      - FEATHERDEX_WEIGHTS=float
      - FEATHERDEX_MODEL_IDLE_SECONDS=0
      - FEATHERDEX_DRAIN_SECONDS=10
      - FEATHERDEX_SHUTDOWN_SECONDS=20
      # The cache folder is read-only, so a model that it lacks should fail at once.
      - HF_HUB_OFFLINE=1
      - ORT_DISABLE_TELEMETRY=1
  - name: featherdex-writer
    files: [featherdex.toml=writer.toml]
  - name: featherdex-reader
    files: [featherdex.toml=reader.toml]
