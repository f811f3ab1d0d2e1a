# Has the Prometheus Operator scrape each pod of kubernetes.yaml, in the job tcdn that ../prometheus/alerts.yaml
# expects. It is a file of its own, since it needs that operator's CRD. Give it the labels that your Prometheus selects.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: tcdn
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {app.kubernetes.io/name: tcdn}
  podMetricsEndpoints:
    - port: admin
      path: /metrics
      interval: 30s
      authorization:
        credentials: {name: tcdn, key: METRICS_TOKEN}
