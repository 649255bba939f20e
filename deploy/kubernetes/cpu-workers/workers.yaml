apiVersion: apps/v1
kind: Deployment
metadata:
  name: featherdex-worker
spec:
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  template:
    spec:
      tolerations: null
      containers:
        - name: featherdex
          image: featherdex
          env:
            - { name: FEATHERDEX_DEVICE, value: cpu }
            # It would otherwise start a session for each of the node's cores.
            - name: FEATHERDEX_CPU_WORKERS
              valueFrom:
                resourceFieldRef: { resource: requests.cpu }
          resources:
            requests: { cpu: "4", memory: 2Gi }
            limits:
              memory: 2Gi
              nvidia.com/gpu: null
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: featherdex-worker
spec:
  maxReplicas: 20
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 70 }
