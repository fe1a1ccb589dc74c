# Workers exit, and are started again, until this has run.
apiVersion: batch/v1
kind: Job
metadata:
  name: streamproc-topics
spec:
  ttlSecondsAfterFinished: 600
  template:
    spec:
      restartPolicy: OnFailure
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: topics
          image: streamproc:0.1.0
          args: [topics, create, --partitions, "4"]
          envFrom:
            - configMapRef: {name: streamproc-settings}
            - secretRef: {name: streamproc}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
