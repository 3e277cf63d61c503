# Needs a PostgreSQL database, the ConfigMap fractio and the Secret fractio. See docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fractio
  labels: {app.kubernetes.io/name: fractio}
spec:
  # More replicas may share the database: each timed job still runs once.
  replicas: 1
  # Two versions must not share the run store while it is upgraded.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: fractio}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fractio}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # Time for requests under way, and for a run that is writing.
      terminationGracePeriodSeconds: 100
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: fractio
          image: registry.example.org/fractio:0.1.0
          args: [serve, --port, "8700"]
          envFrom:
            - secretRef: {name: fractio}
          ports:
            - {name: http, containerPort: 8700}
          startupProbe:
            httpGet: {path: /v1/health, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /v1/health, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /v1/ready, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/fractio, readOnly: true}
            - {name: reports, mountPath: /var/lib/fractio}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: fractio}
        # The database has every report too, so these copies need not outlive the pod.
        - name: reports
          emptyDir: {}
        - name: scratch
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: fractio
  labels: {app.kubernetes.io/name: fractio}
spec:
  selector: {app.kubernetes.io/name: fractio}
  ports:
    - {name: http, port: 80, targetPort: http}
