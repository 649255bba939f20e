# The base, for a cluster without GPUs.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources: [../base]

patches:
  - path: workers.yaml

configMapGenerator:
  - name: featherdex-settings
    behavior: merge
    literals:
      # The weights that the CPU image holds.
      - FEATHERDEX_WEIGHTS=int8
