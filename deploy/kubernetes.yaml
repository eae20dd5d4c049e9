# Set the image and the brokers, and create the secret first:
#   kubectl create secret generic exdate-kafka --from-file=kafka.properties --from-file=password --from-file=ca.pem
apiVersion: v1
kind: Service
metadata:
  name: exdate
  labels: {app: exdate}
spec:
  clusterIP: None
  # A paused member is not ready, and that is when its metrics matter most.
  publishNotReadyAddresses: true
  selector: {app: exdate}
  ports:
    - {name: metrics, port: 9464}
---
# A StatefulSet, so that each member keeps its name, and with it its transactional id, across restarts.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: exdate
spec:
  serviceName: exdate
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: exdate}
  template:
    metadata:
      labels: {app: exdate}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      # Long enough to finish the transaction in hand, even while a broker is slow.
      terminationGracePeriodSeconds: 90
      automountServiceAccountToken: false
      # Otherwise the service above would add EXDATE_* variables of its own.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: exdate
          image: exdate:1.2.0
          args: [run]
          env:
            - name: EXDATE_INSTANCE
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - {name: EXDATE_BOOTSTRAP_SERVERS, value: "kafka:9093"}
            - {name: EXDATE_KAFKA_CONFIG, value: /etc/exdate/kafka.properties}
            - {name: EXDATE_METRICS_HOST, value: 0.0.0.0}
            - {name: EXDATE_METRICS_PORT, value: "9464"}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: kafka, mountPath: /etc/exdate, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: kafka
          secret: {secretName: exdate-kafka, defaultMode: 0440}
        - name: scratch
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: exdate
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: exdate}
