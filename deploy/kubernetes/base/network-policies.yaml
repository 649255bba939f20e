# Their outgoing traffic is open, because only you know the store's addresses.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: featherdex-servers
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: featherdex }
    matchExpressions:
      - { key: app.kubernetes.io/component, operator: In, values: [writer, reader] }
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 7433 }]
      from:
        - podSelector:
            matchLabels: { featherdex-client: "true" }
        - namespaceSelector:
            matchLabels: { featherdex-client: "true" }
        - namespaceSelector:
            matchLabels: { featherdex-monitoring: "true" }
---
# A worker calls nobody.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: featherdex-workers
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: featherdex, app.kubernetes.io/component: worker }
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{ port: 7434 }]
      from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: featherdex }
            matchExpressions:
              - { key: app.kubernetes.io/component, operator: In, values: [writer, reader] }
        - namespaceSelector:
            matchLabels: { featherdex-monitoring: "true" }
