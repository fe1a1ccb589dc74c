apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamproc
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: streamproc}
  template:
    metadata:
      labels: {app.kubernetes.io/name: streamproc}
    spec:
      # Or the service `streamproc` would set STREAMPROC_PORT to its own address.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: streamproc}
      initContainers:
        # Numba only reads a cache that it could also write, and the image's files are read-only.
        - name: compiled-loop
          image: streamproc:0.1.0
          command: [cp, -r, /var/cache/streamproc/., /cache]
          volumeMounts:
            - {name: compiled-loop, mountPath: /cache}
          resources:
            requests: {cpu: 100m, memory: 32Mi}
            limits: {memory: 64Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      containers:
        - name: worker
          image: streamproc:0.1.0
          args: [worker]
          envFrom:
            - configMapRef: {name: streamproc-settings}
            - secretRef: {name: streamproc}
          ports:
            - {name: http, containerPort: 8470}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 3
            timeoutSeconds: 3
          # A worker uses one core. It has no CPU limit, since throttling would delay breaches.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: risk, mountPath: /etc/streamproc, readOnly: true}
            - {name: compiled-loop, mountPath: /var/cache/streamproc}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: risk, configMap: {name: streamproc-risk}}
        - {name: compiled-loop, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streamproc
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: streamproc}
---
apiVersion: v1
kind: Service
metadata:
  name: streamproc
spec:
  selector: {app.kubernetes.io/name: streamproc}
  ports:
    - {name: http, port: 8470, targetPort: http}
---
# Names every worker for Prometheus, which most needs those that are not ready.
apiVersion: v1
kind: Service
metadata:
  name: streamproc-workers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: streamproc}
  ports:
    - {name: http, port: 8470, targetPort: http}
