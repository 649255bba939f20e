# Headless, so that each server finds every worker and sends to the least loaded.
apiVersion: v1
kind: Service
metadata:
  name: featherdex-worker
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: featherdex, app.kubernetes.io/component: worker }
  ports:
    - { name: api, port: 7434, targetPort: api }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: featherdex-worker
spec:
  # An update must not wait for a spare GPU.
  strategy:
    rollingUpdate: { maxSurge: 0, maxUnavailable: 1 }
  selector:
    matchLabels: { app.kubernetes.io/name: featherdex, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/component: worker }
    spec:
      tolerations:
        - { key: nvidia.com/gpu, operator: Exists, effect: NoSchedule }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: featherdex, app.kubernetes.io/component: worker }
      containers:
        - name: featherdex
          image: featherdex-cuda
          args: [worker, --listen=0.0.0.0:7434]
          envFrom:
            - configMapRef: { name: featherdex-settings }
          env:
            - name: FEATHERDEX_API_KEY
              valueFrom:
                secretKeyRef: { name: featherdex-keys, key: worker }
          ports:
            - { name: api, containerPort: 7434 }
          resources:
            requests: { cpu: "2", memory: 4Gi, ephemeral-storage: 1Gi }
            limits: { memory: 4Gi, nvidia.com/gpu: 1 }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: featherdex-worker
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: featherdex-worker }
  minReplicas: 2
  maxReplicas: 8
  metrics:
    # Busy time over slots. It needs the adapter's rule in docs/kubernetes.md.
    - type: Pods
      pods:
        metric: { name: featherdex_worker_load }
        target: { type: AverageValue, averageValue: 700m }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: featherdex-worker
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: featherdex, app.kubernetes.io/component: worker }
