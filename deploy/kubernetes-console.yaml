# The console, with the auditor's Kafka credentials. Set the image and the brokers, and create the secret first:
#   kubectl create secret generic exdate-console --from-file=kafka.properties --from-file=password \
#     --from-file=ca.pem --from-file=console-password
# Reach it with `kubectl port-forward service/exdate-console 8642`. Behind an ingress with TLS, add its name to
# EXDATE_ALLOW_HOST. To decide on the page, see "A team" in docs/console.md.
apiVersion: v1
kind: Service
metadata:
  name: exdate-console
spec:
  selector: {app: exdate-console}
  ports:
    - {name: http, port: 8642}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: exdate-console
spec:
  replicas: 1
  selector:
    matchLabels: {app: exdate-console}
  template:
    metadata:
      labels: {app: exdate-console}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: console
          image: exdate:1.2.0
          args: [console]
          env:
            - {name: EXDATE_BOOTSTRAP_SERVERS, value: "kafka:9093"}
            - {name: EXDATE_KAFKA_CONFIG, value: /etc/exdate/kafka.properties}
            - {name: EXDATE_HOST, value: 0.0.0.0}
            - {name: EXDATE_PORT, value: "8642"}
            - {name: EXDATE_ALLOW_HOST, value: exdate-console}
            - {name: EXDATE_CONSOLE_PASSWORD, value: "${file:/etc/exdate/console-password}"}
          ports:
            - {name: http, containerPort: 8642}
          readinessProbe:
            tcpSocket: {port: http}
          resources:
            requests: {cpu: 100m, memory: 400Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: kafka, mountPath: /etc/exdate, readOnly: true}
            # A large download to a slow client waits here.
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: kafka
          secret: {secretName: exdate-console, defaultMode: 0440}
        - name: scratch
          emptyDir: {}
