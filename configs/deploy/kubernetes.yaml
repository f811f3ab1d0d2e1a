# Three replicas on a PostgreSQL that you run elsewhere. Build and push the image, name it
# below, put an Ingress that ends TLS in front of the Service, and make the two objects it reads:
#
#     kubectl create configmap tcdn --from-file=tcdn.yaml=configs/replica.yaml
#     kubectl create secret generic tcdn --from-env-file=tcdn.env
#
# tcdn.env has DATABASE_URL, ADMIN_TOKEN, METRICS_TOKEN, STUDIO_TOKEN and EAST_TOKEN.
#
# Each pod reloads by itself once the kubelet has brought it a changed ConfigMap. Variables are fixed when a pod
# starts, so after a change to the Secret, run "kubectl rollout restart deployment/tcdn". Or write a token as
# ${file:/etc/tcdn-secrets/STUDIO_TOKEN}, which is watched too. podmonitor.yaml has the metrics scraped.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tcdn
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: tcdn}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tcdn}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: tcdn}
      containers:
        - name: tcdn
          image: tcdn
          args: [serve, --config, /etc/tcdn/tcdn.yaml, --watch]
          envFrom:
            - secretRef: {name: tcdn}
          ports:
            - {name: triggers, containerPort: 8007}
            - {name: admin, containerPort: 8008}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 3
          # This one does not ask the database, whose absence a restart would not mend.
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            failureThreshold: 6
          # Requests keep coming for a moment after a pod has been told to stop. This needs Kubernetes 1.30.
          lifecycle:
            preStop:
              sleep: {seconds: 5}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/tcdn, readOnly: true}
            - {name: secrets, mountPath: /etc/tcdn-secrets, readOnly: true}
            # Large bodies and answers wait here for slow clients.
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {}
        - name: config
          configMap: {name: tcdn}
        - name: secrets
          secret: {secretName: tcdn}
---
apiVersion: v1
kind: Service
metadata:
  name: tcdn
spec:
  selector: {app.kubernetes.io/name: tcdn}
  ports:
    - {name: triggers, port: 8007, targetPort: triggers}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tcdn
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: tcdn}
