apiVersion: v1
kind: ServiceAccount
metadata:
  name: featherdex-writer
---
apiVersion: v1
kind: Service
metadata:
  name: featherdex-writer
spec:
  selector: { app.kubernetes.io/name: featherdex, app.kubernetes.io/component: writer }
  ports:
    - { name: api, port: 7433, targetPort: api, appProtocol: kubernetes.io/h2c }
---
# It has no disruption budget, which for a single pod could only block a node's drain.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: featherdex-writer
spec:
  replicas: 1
  # Two writers at once are safe, so the new one starts before the old one stops.
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: featherdex, app.kubernetes.io/component: writer }
  template:
    metadata:
      labels: { app.kubernetes.io/component: writer }
    spec:
      serviceAccountName: featherdex-writer
      containers:
        - name: featherdex
          image: featherdex
          args:
            - serve
            # A flag, because an empty variable counts as unset, and writes would end with the pod.
            - --store=$(STORE_URL)
            - --worker=http://featherdex-worker:7434
          envFrom:
            - configMapRef: { name: featherdex-settings }
            - configMapRef: { name: featherdex-store }
            - secretRef: { name: featherdex-writer-credentials, optional: true }
          env:
            - { name: FEATHERDEX_CONFIG, value: /etc/featherdex/settings/featherdex.toml }
            - { name: FEATHERDEX_STORE_CACHE, value: 10GiB }
            - { name: FEATHERDEX_OPEN_MEMORY, value: 2GiB }
            - name: FEATHERDEX_WORKER_API_KEY
              valueFrom:
                secretKeyRef: { name: featherdex-keys, key: worker }
          ports:
            - { name: api, containerPort: 7433 }
          resources:
            requests: { cpu: "2", memory: 6Gi, ephemeral-storage: 21Gi }
            limits: { memory: 6Gi }
          volumeMounts:
            - { name: data, mountPath: /var/lib/featherdex }
            - { name: settings, mountPath: /etc/featherdex/settings, readOnly: true }
            - { name: keys, mountPath: /etc/featherdex/keys, readOnly: true }
      volumes:
        # The cache, and room for the files being uploaded.
        - name: data
          emptyDir: { sizeLimit: 20Gi }
        - name: settings
          configMap: { name: featherdex-writer }
        - name: keys
          secret:
            secretName: featherdex-keys
            items:
              - { key: admin, path: admin }
              - { key: write, path: write }
              - { key: read, path: read }
