apiVersion: v1
kind: ServiceAccount
metadata:
  name: featherdex-reader
---
apiVersion: v1
kind: Service
metadata:
  name: featherdex-reader
spec:
  selector: { app.kubernetes.io/name: featherdex, app.kubernetes.io/component: reader }
  ports:
    - { name: api, port: 7433, targetPort: api, appProtocol: kubernetes.io/h2c }
---
# For gRPC clients that balance their own calls.
apiVersion: v1
kind: Service
metadata:
  name: featherdex-reader-headless
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: featherdex, app.kubernetes.io/component: reader }
  ports:
    - { name: api, port: 7433, targetPort: api }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: featherdex-reader
spec:
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: featherdex, app.kubernetes.io/component: reader }
  template:
    metadata:
      labels: { app.kubernetes.io/component: reader }
    spec:
      serviceAccountName: featherdex-reader
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: featherdex, app.kubernetes.io/component: reader }
      containers:
        - name: featherdex
          image: featherdex
          args:
            - serve
            - --read-only
            - --store=$(STORE_URL)
            - --worker=http://featherdex-worker:7434
          envFrom:
            - configMapRef: { name: featherdex-settings }
            - configMapRef: { name: featherdex-store }
            - secretRef: { name: featherdex-reader-credentials, optional: true }
          env:
            - { name: FEATHERDEX_CONFIG, value: /etc/featherdex/settings/featherdex.toml }
            - { name: FEATHERDEX_STORE_CACHE, value: 10GiB }
            - { name: FEATHERDEX_OPEN_MEMORY, value: 2GiB }
            # So that gRPC clients move to the readers that autoscaling adds.
            - { name: FEATHERDEX_CONNECTION_SECONDS, value: "120" }
            - name: FEATHERDEX_WORKER_API_KEY
              valueFrom:
                secretKeyRef: { name: featherdex-keys, key: worker }
          ports:
            - { name: api, containerPort: 7433 }
          resources:
            requests: { cpu: "1", memory: 4Gi, ephemeral-storage: 13Gi }
            limits: { memory: 4Gi }
          volumeMounts:
            - { name: data, mountPath: /var/lib/featherdex }
            - { name: settings, mountPath: /etc/featherdex/settings, readOnly: true }
            - { name: keys, mountPath: /etc/featherdex/keys, readOnly: true }
      volumes:
        - name: data
          emptyDir: { sizeLimit: 12Gi }
        - name: settings
          configMap: { name: featherdex-reader }
        - name: keys
          secret:
            secretName: featherdex-keys
            items:
              - { key: read, path: read }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: featherdex-reader
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: featherdex-reader }
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 70 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: featherdex-reader
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: featherdex, app.kubernetes.io/component: reader }
